"""Examine a learner from its stored runs on the probes, with no process and no training.

`tests/data/doctor/` has a folder for each learner. `make doctor-logs` trains them all anew. That is
due when a probe or a learner has changed, or when the doctor wants steps that are not stored.
"""

import lzma
import os
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from msgspec import msgpack

from deferred_service.doctor import (
    Checks,
    Ending,
    Prober,
    Trials,
    Watch,
    checks_in_order,
    probe_run,
)
from deferred_service.doctor.probes import RECORD, Offset, ProbeSetup
from deferred_service.runs import Runner, code_of, find_learner
from tests.support import DATA

FOLDER = DATA / "doctor"
IS_RECORDING = "RECORD_DOCTOR_LOGS" in os.environ
GRID = 1 / 128  # actions are rounded to it. The doctor heeds no change of a reading under 0.08.
SPARE = 1.15  # times the steps that were read are stored, so that the doctor may look a bit longer
TIME_LIMIT = 600  # as in `examine`
PLAIN_FIELDS = "copy", "age", "room", "side", "discrete"


def examine_stored(name, learner, only=None, *, steps=None, gamma=None, seed=0, memory=False):
    """Return what `examine` does, from the folder `name`. The learner runs only to fill that."""
    prober = StoredProber(find_learner(learner, {}), None, None, TIME_LIMIT, None, print, name)
    return Checks(Trials(prober, steps, seed), checks_in_order(only, memory), gamma, None).report()


@dataclass(frozen=True)
class StoredRun:
    """It is replayed under any budget, which these learners use only to stop."""

    setup: ProbeSetup
    ending: Ending
    is_whole: bool  # whether the learner ended by itself
    records: np.ndarray


@dataclass(frozen=True)
class StoredProber(Prober):
    name: str

    def run(self, watch, setup):
        path = FOLDER / self.name / f"{'-'.join(map(str, setup))}.xz"
        run = replayed(load(path), watch) if path.exists() else None
        if run is None and IS_RECORDING:
            save(path, recorded(self.learner, watch, setup))
            run = replayed(load(path), watch)
        assert run, f"{path} is missing or too short; run make doctor-logs"
        return run


def replayed(stored, watch):
    """Stop the run as soon as it has been read. Return None if its records end before that."""
    watch, records = fresh(watch), stored.records
    if not stored.is_whole:
        watch.follow(records, ended=False)
        if not watch.is_over:
            return None
        records = records[: watch.steps]
    return probe_run(watch, stored.setup, records, stored.ending)


def fresh(watch):
    return Watch(watch.probe, watch.budget, watch.pace, watch.confirms)


@contextmanager
def real_prober(learner):
    with Runner(1) as runner:
        code = code_of(learner, apart=True)
        yield Prober(learner, code, runner, TIME_LIMIT, None, lambda note: None)


class LingeringWatch:
    """Reads the records as they will be stored, and then waits for the spare steps."""

    def __init__(self, watch):
        self.watch, self.probe, self.budget, self.steps = watch, watch.probe, watch.budget, 0

    def is_due(self, steps):
        self.steps = steps
        return self.watch.is_due(steps)

    def follow(self, records, ended):
        self.watch.follow(compact(records), ended)

    @property
    def wanted(self):
        return min(int(SPARE * self.watch.steps), self.budget)

    @property
    def is_over(self):
        return self.watch.is_over and self.steps >= self.wanted


def recorded(learner, watch, setup):
    """Leave out what depends on the machine: seconds, paths, and the steps taken while stopping."""
    lingering = LingeringWatch(fresh(watch))
    with real_prober(learner) as prober:
        records, ending = prober.play(lingering, setup)
    records = compact(records)
    if lingering.watch.is_over and watch.probe is not Offset:  # which always runs to its end
        return StoredRun(setup, Ending(notes=ending.notes), False, records[: lingering.wanted])
    failure = ending.failure and replace(ending.failure, details="")
    return StoredRun(setup, replace(ending, failure=failure, seconds=0.0), True, records)


def compact(records):
    """Round the actions. Copies and luck are only compared, so number them as they appear."""
    records = records.copy()
    records["action"] = np.round(records["action"] / GRID) * GRID
    for field in "copy", "luck":
        _, firsts, which = np.unique(records[field], return_index=True, return_inverse=True)
        records[field] = firsts.argsort().argsort()[which]
    return records


def save(path, run):
    """Write columns of whole numbers. Luck mostly counts up, so its changes take no room."""
    plain = [run.records[field] for field in PLAIN_FIELDS]
    luck = np.diff(run.records["luck"].astype(int), prepend=0)
    columns = np.array([*plain, luck, *run.records["action"].T / GRID]).astype(int).tolist()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(lzma.compress(msgpack.encode((run.setup, run.ending, run.is_whole, columns))))


def load(path):
    layout = tuple[ProbeSetup, Ending, bool, list[list[int]]]
    content = lzma.decompress(path.read_bytes())
    setup, ending, is_whole, columns = msgpack.decode(content, type=layout)
    luck, *actions = columns[len(PLAIN_FIELDS) :]
    records = np.zeros(len(luck), RECORD)
    for field, column in zip(PLAIN_FIELDS, columns, strict=False):
        records[field] = column
    records["luck"], records["action"] = np.cumsum(luck), np.transpose(actions) * GRID
    return StoredRun(setup, ending, is_whole, records)
