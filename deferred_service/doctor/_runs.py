"""One run of a learner on a probe, watched until its reading has settled."""

import os
import re
import shlex
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from deferred_service._support import show
from deferred_service.doctor import probes
from deferred_service.doctor._copies import shared_randomness
from deferred_service.doctor._playing import play
from deferred_service.doctor._settling import Status, Watch, medians
from deferred_service.harness import Command, Learner, Process, Runner, Workspace
from deferred_service.model import Array

_COPY = "deferred_probes"  # the name under which a command imports the probes
_LOG = "log"  # the probes' records, in a run's folder
_LONGEST_START = 180  # seconds without a first step
_LAST_LINES, _TAIL_BYTES = 12, 4_000
_CONTROLS = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")


@dataclass(frozen=True, kw_only=True)
class ProbeRun:
    """A run that has ended. `status` and `reading` are its watch's, unless more is known."""

    watch: Watch
    seed: int
    status: Status
    reading: float | None
    seconds: float
    gamma: float | None  # as a function or a recipe has told it
    acted: list[float]  # at the end, in each room
    returned: list[float] | None  # the same for a function's policy; None if it has not returned
    shared: tuple[float, str] | None
    trouble: str  # why it crashed, or was cut short


@dataclass(frozen=True)
class Prober:
    """Runs one learner on probes. `run` may be called from several threads."""

    learner: Learner
    runner: Runner
    workspace: Workspace
    time_limit: float
    logs: Path | None
    announce: Callable[[str], None]

    def run(self, watch: Watch, seed: int, gamma: float | None) -> ProbeRun:
        """Run the learner on the watch's probe, until the reading settles or the run ends."""
        with self.runner.process() as process:
            began = time.monotonic()
            words = self._start(process, watch, seed, gamma)
            try:
                records, trouble, crashed = self._follow(process, watch)
            finally:
                process.stop()  # first, or a log could grow while it is copied
                self._keep(process.output, words, watch, seed)
            if crashed:
                trouble += _last_lines(process.output) + _missing(self.workspace)
            told_gamma, returned = process.told("gamma"), process.told("result")
        late = medians(records[len(records) * 9 // 10 :], watch.probe, 1)
        is_first = watch.probe is probes.OneStep
        return ProbeRun(
            watch=watch,
            seed=seed,
            status="crash" if crashed else watch.status,
            reading=watch.reading,
            seconds=time.monotonic() - began,
            gamma=told_gamma,
            acted=[float(each[0]) for each in late.values()],
            returned=returned,
            shared=shared_randomness(records[: watch.steps], watch.warm_up) if is_first else None,
            trouble=trouble,
        )

    def _start(self, process: Process, watch: Watch, seed: int, gamma: float | None) -> list[str]:
        """Start the learner in a copy of the user's folder. Return the words that head its log."""
        learner, probe = self.learner, watch.probe
        self.workspace.fill(process.work)
        (process.folder / _LOG).touch()
        variables = {
            "PWD": str(process.work),
            probes.LOG: str(process.folder / _LOG),
            probes.SEED: str(seed),
            probes.GAMMA: str(gamma or 1.0),
            probes.DOCTOR: str(os.getpid()),
        }
        if isinstance(learner, Command):
            shutil.copytree(Path(probes.__file__).parent, process.folder / "path" / _COPY)
            variables |= self.workspace.python_path(process.folder / "path")
            filled = learner.filled(probes.probe_id(probe, _COPY), seed, watch.budget)
            process.start_command(words := list(map(self.workspace.anchored, filled)), variables)
            return words
        checkout = Path(__file__).parents[2]  # in case this package is not installed
        variables |= self.workspace.python_path(checkout)
        call = partial(play, learner, probes.probe_id(probe), seed, watch.budget, process.folder)
        process.start_call(call, seed, learner.libraries, apart=variables)
        return [learner.name]

    def _follow(self, process: Process, watch: Watch) -> tuple[Array, str, bool]:
        """Return the records, what went wrong if anything, and whether that is a crash."""
        began, log = time.monotonic(), process.folder / _LOG
        to_the_end = watch.probe is probes.Offset  # its policy is wanted
        while True:
            status, seconds = process.poll(), time.monotonic() - began
            steps = log.stat().st_size // probes.RECORD.itemsize
            late = seconds > min(self.time_limit, np.inf if steps else _LONGEST_START)
            self.announce(f"{watch.probe.__name__}: {steps:,} steps")
            ended = status is not None or late
            if not (ended or watch.is_due(steps)):
                continue
            records = np.fromfile(log, probes.RECORD, steps)
            watch.follow(records, ended)
            if watch.is_over and not to_the_end:
                return records, "", False
            if status:
                return records, f"it ended with status {status} after {steps:,} steps", True
            if status == 0:
                trouble = "" if steps else "it ended without a step in the environment"
                return records, trouble, not steps
            if late:
                trouble = f"the time ran out after {seconds:.0f} s and {steps:,} steps"
                return records, trouble, not steps

    def _keep(self, output: Path, words: list[str], watch: Watch, seed: int) -> None:
        if self.logs:
            kept = self.logs / f"{watch.probe.__name__}-seed-{seed}-steps-{watch.budget}.log"
            with kept.open("wb") as writes, output.open("rb") as reads:
                writes.write(os.fsencode(f"$ {shlex.join(words)}\n"))
                shutil.copyfileobj(reads, writes)


def _missing(workspace: Workspace) -> str:
    if not (left_out := workspace.left_out):
        return ""
    more = " and more" if len(left_out) > 1 else ""
    return (
        f"\nIt ran in a copy of this folder without {show(str(left_out[0]))}{more}, for size. "
        "If it needs such a file, give the absolute path."
    )


def _last_lines(output: Path) -> str:
    with output.open("rb") as reads:
        reads.seek(max(output.stat().st_size - _TAIL_BYTES, 0))
        text = reads.read().decode(errors="replace")
    lines = [_CONTROLS.sub("", line) for line in text.splitlines() if line.strip()]
    shown = "".join(f"\n    {line}" for line in lines[-_LAST_LINES:])
    return f". Its last lines:{shown}" if shown else ", and printed nothing"
