"""The clean log, and ways to write and read others."""

from pathlib import Path

import pandas as pd

from deferred_service.replay import backtest, replay_values
from deferred_service.traces import read_log
from tests.support import DATA

LOGS = DATA / "logs"
DEMAND = [9.75, 11, 0, 0, 1205.25, 6]
CLEAN = pd.read_csv(LOGS / "clean.csv", parse_dates=["time"])
TIMES, AMOUNTS = list(CLEAN.time), list(CLEAN.kwh)


def read(content, name="log.csv", **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_log(name, **options)


def replayed(path, d=1.0, sizes=16, phases="auto", agents=(), **options):
    """Return what `replay --json` prints, without the time that drawing its page takes."""
    return replay_values(backtest(read_log(path, **options), d, 0.7, sizes, phases, agents), Path())


def table(times, amounts=AMOUNTS, header="time;kwh"):
    return "\n".join([header, *(f"{t};{a}" for t, a in zip(times, amounts, strict=True))])
