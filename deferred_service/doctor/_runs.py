"""One run of a learner on a probe, watched until its reading has settled."""

import os
import shlex
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from deferred_service.doctor import probes
from deferred_service.doctor._copies import shared_randomness
from deferred_service.doctor._endings import Ending, without_probe
from deferred_service.doctor._playing import play
from deferred_service.doctor._readings import BLOCK, is_discrete, medians
from deferred_service.doctor._settling import Status, Watch
from deferred_service.doctor.probes import Setup
from deferred_service.model import Array
from deferred_service.runs import (
    Command,
    Learner,
    Notes,
    Process,
    Runner,
    Workspace,
    last_lines,
    provide_stand_in,
    stand_in_notes,
)
from deferred_service.runs.standin import OWN_ID

_LOG = "log"  # the probes' records, in a run's folder
# Shares of the time limit, within which a command must make its environment (30 s by default, which
# is several times the imports of torch or JAX), and any learner must take its first step.
_TO_MAKE, _TO_STEP = 0.05, 0.3
_SOONEST = 30  # seconds: a short time limit does not shorten those


@dataclass(frozen=True, kw_only=True)
class ProbeRun:
    """A run that has ended. `status` and `reading` are its watch's, unless more is known."""

    watch: Watch
    setup: Setup
    status: Status
    reading: float | None
    ending: Ending
    trouble: str  # why it crashed, or was cut short
    seconds: float
    steps: int  # all that it took, while `watch.steps` are those that were read
    episodes: int
    discrete: bool
    notes: Notes
    gamma: float | None  # as a function or a recipe has told it
    acted: list[float]  # at the end, on each side
    returned: list[float] | None  # the same for a function's policy; None if it has not returned
    shared: tuple[float, str] | None


@dataclass(frozen=True)
class Prober:
    """Runs one learner on probes. `run` may be called from several threads."""

    learner: Learner
    settings: Mapping[str, Any]
    runner: Runner
    workspace: Workspace
    time_limit: float
    logs: Path | None
    announce: Callable[[str], None]

    @property
    def takes_any_id(self) -> bool:
        """Whether the learner names its own environment, whose spaces the probes then have."""
        return isinstance(self.learner, Command) and not self.learner.takes("{env}")

    @property
    def takes_budget(self) -> bool:
        return not isinstance(self.learner, Command) or self.learner.takes("{steps}")

    def run(self, watch: Watch, setup: Setup) -> ProbeRun:
        """Run the learner on the watch's probe, until the reading settles or the run ends."""
        with self.runner.process() as process:
            began = time.monotonic()
            words = self._start(process, setup._replace(log=str(process.folder / _LOG)), watch)
            try:
                records, ending, trouble = self._follow(process, watch)
            finally:
                process.stop()  # first, or a log could grow while it is copied
                self._keep(process.output.read(), words, watch, setup)
            notes = stand_in_notes(process.folder)
            crashed = ending == "failed" or (ending != "settled" and not len(records))
            if crashed and isinstance(self.learner, Command) and not notes.made:
                ending, trouble = without_probe(ending, trouble, notes, self.takes_any_id)
            if crashed:
                trouble += last_lines(process.output.read()) + self.workspace.what_is_missing
            told_gamma, returned = process.told("gamma"), process.told("result")
        late = medians(records[-max((len(records) - watch.warm_up) // 10, BLOCK) :], watch.probe, 1)
        is_first = watch.probe is probes.Observation
        return ProbeRun(
            watch=watch,
            setup=setup,
            status="crash" if crashed else watch.status,
            reading=watch.reading,
            ending=ending,
            trouble=trouble,
            seconds=time.monotonic() - began,
            steps=len(records),
            episodes=int(np.sum(records["age"] == 0)),
            discrete=is_discrete(records),
            notes=notes,
            gamma=told_gamma,
            acted=late["test"][:, 0].tolist() if "test" in late else [],
            returned=returned,
            shared=shared_randomness(records[: watch.steps], watch.warm_up) if is_first else None,
        )

    def _start(self, process: Process, setup: Setup, watch: Watch) -> list[str]:
        """Start the learner in a copy of the user's folder. Return the words that head its log."""
        learner, workspace = self.learner, self.workspace
        process.work = workspace.fill(process.work)
        Path(setup.log).touch()
        if isinstance(learner, Command):
            path = provide_stand_in(process.folder, probes, setup, self.takes_any_id)
            words = list(map(workspace.anchored, learner.filled(OWN_ID, setup.seed, watch.budget)))
            process.start_command(words, workspace.python_path(path))
            return words
        checkout = Path(__file__).parents[2]  # in case this package is not installed
        call = partial(play, learner, self.settings, setup, watch.budget, process.folder)
        process.start_call(call, setup.seed, learner.libraries, workspace.python_path(checkout))
        return [learner.name]

    def _follow(self, process: Process, watch: Watch) -> tuple[Array, Ending, str]:
        """Return the records, how the run has ended, and what went wrong if anything."""
        began, log = time.monotonic(), process.folder / _LOG
        to_the_end = watch.probe is probes.Offset  # its policy is wanted
        while True:
            status, seconds = process.poll(), time.monotonic() - began
            steps = log.stat().st_size // probes.RECORD.itemsize
            late = seconds > self._seconds_allowed(process, steps)
            self.announce(f"{watch.probe.__name__}: {steps:,} steps")
            ended = status is not None or late
            if not (ended or watch.is_due(steps)):
                continue
            records = np.fromfile(log, probes.RECORD, steps)
            watch.follow(records, ended)
            if watch.is_over and not to_the_end:
                return records, "settled", ""
            if status:
                return records, "failed", f"it ended with status {status} after {steps:,} steps"
            if status == 0:
                return records, "ended", "" if steps else "it ended without a step"
            if late:
                return (
                    records,
                    "late",
                    f"the time ran out after {seconds:.0f} s and {steps:,} steps",
                )

    def _seconds_allowed(self, process: Process, steps: int) -> float:
        if steps:
            return self.time_limit
        has_probe = not isinstance(self.learner, Command) or stand_in_notes(process.folder).made
        share = _TO_STEP if has_probe else _TO_MAKE
        return min(self.time_limit, max(share * self.time_limit, _SOONEST))

    def _keep(self, output: bytes, words: list[str], watch: Watch, setup: Setup) -> None:
        if self.logs:
            name = f"{setup.probe}-discrete" if setup.discrete else setup.probe
            name += f"-lead-{setup.lead}" if setup.lead else ""
            kept = self.logs / f"{name}-seed-{setup.seed}-steps-{watch.budget}.log"
            kept.write_bytes(os.fsencode(f"$ {shlex.join(words)}\n") + output)
