"""One run of a learner on a probe, watched until its reading has settled."""

import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from deferred_service._support import cores, show
from deferred_service.doctor import probes
from deferred_service.doctor._copies import shared_randomness
from deferred_service.doctor._gauges import OFFSET, ONE_STEP, Gauge
from deferred_service.doctor._learners import Patient
from deferred_service.doctor._process import running
from deferred_service.doctor._settling import Status, Watch, medians
from deferred_service.doctor._workspace import Workspace
from deferred_service.model import Array

_COPY = "deferred_probes"  # the name under which a command imports the probes
_POLL = 0.05  # seconds
_LONGEST_START = 180  # seconds without a first step
_LAST_LINES, _TAIL_BYTES = 12, 4_000
_CONTROLS = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Stopped(Exception):
    """The examination was interrupted."""


@dataclass(frozen=True)
class Run:
    gauge: Gauge
    seed: int
    budget: int
    status: Status
    reading: float | None
    steps: int
    warm_up: int
    patience: int
    seconds: float
    curve: list[tuple[int, float, float | None]]
    told: Mapping[str, Any]  # by a worker: "gamma", and "policy" with its action in each room
    acted: list[float]  # at the end, in each room
    shared: tuple[float, str] | None
    trouble: str  # why it crashed, or was cut short


@dataclass
class Runner:
    patient: Patient
    workspace: Workspace
    time_limit: float
    logs: Path | None
    announce: Callable[[str], None]
    stop: threading.Event = field(default_factory=threading.Event)
    _cores: threading.Semaphore = field(default_factory=lambda: threading.Semaphore(cores()))

    def run(self, watch: Watch, seed: int, gamma: float | None) -> Run:
        with (
            self._cores,
            tempfile.TemporaryDirectory(prefix="doctor-", ignore_cleanup_errors=True) as name,
        ):
            if self.stop.is_set():
                raise Stopped
            scratch, began = Path(name).resolve(), time.monotonic()
            words, variables = self._prepare(scratch, watch, seed, gamma)
            files = scratch / "order", scratch / "output"
            try:
                with running(words, scratch / "work", variables, *files) as process:
                    records, trouble, crashed = self._follow(process, watch, scratch / "log")
            finally:
                self._keep(scratch / "output", words, watch, seed)
            if crashed:
                trouble += _last_lines(scratch / "output") + _missing(self.workspace)
            told = {each.stem: _told(each) for each in scratch.glob("*.json")}
        late = medians(records[len(records) * 9 // 10 :], watch.gauge, 1)
        return Run(
            watch.gauge,
            seed,
            watch.budget,
            "crash" if crashed else watch.status,
            watch.reading,
            watch.steps,
            watch.warm_up,
            watch.patience,
            time.monotonic() - began,
            watch.curve,
            told,
            [float(each[0]) for each in late.values()],
            shared_randomness(records[: watch.steps], watch.warm_up)
            if watch.gauge is ONE_STEP
            else None,
            trouble,
        )

    def _prepare(
        self, scratch: Path, watch: Watch, seed: int, gamma: float | None
    ) -> tuple[list[str], dict[str, str]]:
        patient, home = self.patient, self.workspace.home
        (scratch / "work").mkdir()
        (scratch / "log").touch()
        (scratch / "order").write_bytes(patient.order or b"")
        self.workspace.fill(scratch / "work")
        path = [home / each for each in os.environ.get("PYTHONPATH", "").split(os.pathsep) if each]
        if patient.order:
            path.append(Path(__file__).parents[2])  # where this package is, if not installed
        else:
            shutil.copytree(Path(probes.__file__).parent, scratch / "path" / _COPY)
            path.append(scratch / "path")
        env = probes.probe_id(watch.gauge.probe, "" if patient.order else _COPY)
        return list(map(self.workspace.anchored, patient.command(env, seed, watch.budget))), {
            "PYTHONPATH": os.pathsep.join(map(str, path)),
            "PWD": str(scratch / "work"),
            probes.LOG: str(scratch / "log"),
            probes.SEED: str(seed),
            probes.GAMMA: str(gamma or 1.0),
            probes.DOCTOR: str(os.getpid()),
        }

    def _follow(
        self, process: subprocess.Popen[bytes], watch: Watch, log: Path
    ) -> tuple[Array, str, bool]:
        """Return the records, what went wrong if anything, and whether that is a crash."""
        began, to_the_end = time.monotonic(), watch.gauge is OFFSET  # its policy is wanted
        while not self.stop.wait(_POLL):
            status, seconds = process.poll(), time.monotonic() - began
            steps = log.stat().st_size // probes.RECORD.itemsize
            late = seconds > min(self.time_limit, np.inf if steps else _LONGEST_START)
            self.announce(f"{watch.gauge.name}: {steps:,} steps")
            if not (status is not None or late or watch.is_due(steps)):
                continue
            records = np.fromfile(log, probes.RECORD, steps)
            watch.follow(records, ended=status is not None or late)
            if watch.is_over and not to_the_end:
                return records, "", False
            if status:
                return records, f"it ended with status {status} after {steps:,} steps", True
            if status is not None:
                return (
                    records,
                    "" if steps else "it ended without a step in the environment",
                    not steps,
                )
            if late:
                ran_out = f"the time ran out after {seconds:.0f} s and {steps:,} steps"
                return records, ran_out, not steps
        raise Stopped

    def _keep(self, output: Path, words: list[str], watch: Watch, seed: int) -> None:
        if self.logs and output.exists():
            kept = self.logs / f"{watch.gauge.name}-seed-{seed}-steps-{watch.budget}.log"
            with kept.open("wb") as writes, output.open("rb") as reads:
                writes.write(os.fsencode(f"$ {shlex.join(words)}\n"))
                shutil.copyfileobj(reads, writes)


def _told(path: Path) -> Any:
    return json.loads(path.read_text() or "null")  # empty if the worker was stopped as it wrote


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
