"""Reading logs, beside pandas, and how reading and the clairvoyant bound grow."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import best_times, row
from deferred_service.replay import backtest
from deferred_service.traces import Log, clairvoyant, read_log

MILLION = 10**6
generator = np.random.default_rng(0)


def write(path: Path, rows: int) -> Path:
    times = np.datetime64("2024-01-01") + generator.integers(365 * 86_400, size=rows).astype(
        "m8[s]"
    )
    amounts = generator.gamma(3, 10, rows).round(3)
    pd.DataFrame({"time": np.sort(times), "kwh": amounts}).to_csv(path, index=False)
    return path


with tempfile.TemporaryDirectory() as folder:
    small, large = write(Path(folder, "a.csv"), MILLION), write(Path(folder, "b.csv"), 10 * MILLION)
    ours, peer = best_times(
        lambda: read_log(small), lambda: pd.read_csv(small, parse_dates=["time"])
    )
    row("`read_log` of 1e6 rows, beside `pandas.read_csv`", ours, peer, "s")
    tenfold, peer = best_times(
        lambda: read_log(large), lambda: pd.read_csv(large, parse_dates=["time"])
    )
    row("The same with 1e7 rows", tenfold, peer, "s")
    row("`read_log` of 1e7 rows, beside ten times 1e6", tenfold, 10 * ours, "s")
    with small.open("a") as file:
        file.write("Total,1\n")
    ours, peer = best_times(
        lambda: read_log(small), lambda: pd.read_csv(small, parse_dates=["time"]), rounds=3
    )
    row("1e6 rows and a total, beside pandas, which then parses no date", ours, peer, "s")

demand = generator.gamma(3, 10, MILLION) * (generator.random(MILLION) < 0.6)
long, short = best_times(
    lambda: clairvoyant(demand, d=1), lambda: clairvoyant(demand[: MILLION // 10], d=1)
)
row("`clairvoyant` of 1e6 slots, beside ten times 1e5", long, 10 * short, "s")


def stays(slots: int) -> pd.DataFrame:
    """A request an hour, which stays five hours on average."""
    hours = np.sort(generator.uniform(0, slots, slots))
    times = {"arrival": hours, "departure": hours + generator.exponential(5, slots)}
    return pd.DataFrame(times | {"kwh": generator.gamma(3, 3, slots)})


def with_departures(frame: pd.DataFrame) -> Log:
    return read_log(frame, time="arrival", departure="departure", time_unit="h")


few, many = with_departures(stays(3_000)), with_departures(stays(30_000))
for what, work in (
    ("`clairvoyant`", lambda log: clairvoyant(log, d=0.01)),
    ("`replay`'s fit and policies", lambda log: backtest(log, 0.01, 0.7, 16, "auto", ())),
):
    long, short = best_times(partial(work, many), partial(work, few), rounds=2)
    row(f"{what} with departures, 3e4 slots beside ten times 3e3", long, 10 * short, "s")
