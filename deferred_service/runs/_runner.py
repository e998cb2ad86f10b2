"""The one way to run a learner: start it, watch it, stop it by a rule, and say how it ended.

A run's scratch folder holds the copy of the user's folder, the stand-in's log, and `kept/`, which a
sweep or a grade stores with the result.
"""

import inspect
import json
import math
import os
import shlex
import shutil
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from deferred_service._support import isolated, on_import
from deferred_service.model import Array
from deferred_service.runs import standin
from deferred_service.runs._code import Code, load_function
from deferred_service.runs._copy import Copy
from deferred_service.runs._digests import files_read
from deferred_service.runs._environments import WorldEnvironments
from deferred_service.runs._failure import Cause, Failure, last_lines, one_line
from deferred_service.runs._journal import Journal
from deferred_service.runs._learners import Command, Function, Learner, Recipe
from deferred_service.runs._process import Process, Processes
from deferred_service.runs._snapshot import Snapshot
from deferred_service.runs._task import Task, task_of
from deferred_service.runs.standin import (
    OWN_ID,
    Notes,
    StepLog,
    Worlds,
    needs_discrete,
    watch_files,
)


@dataclass(frozen=True, kw_only=True)
class Job(ABC):
    """What a run is for. It is sent to the run's process, which may be on another machine."""

    learner: Learner
    seed: int
    code: Code
    timeout: float | None  # seconds
    # Whether it runs in a copy of the user's folder, and plays in a world. A command always does.
    apart: ClassVar[bool] = True

    def world(self) -> tuple[ModuleType, Any, Any]:
        """Return the world's package, its setup, and the layout of its records."""
        raise NotImplementedError

    def seconds_to_step(self, has_environment: bool) -> float:
        """Return how long the learner may take before its first step."""
        return math.inf

    @abstractmethod
    def run_recipe(self, recipe: Recipe, folder: Path) -> Any:
        """Train, in the run's process and with its scratch `folder`. Return the run's answer."""

    @abstractmethod
    def run_function(self, function: Callable[[Task], Any], folder: Path) -> Any:
        """As `run_recipe`, for the user's function."""

    def worlds(self, folder: Path) -> Worlds:
        package, setup, _ = self.world()
        return Worlds(package.__name__, setup, str(folder))

    def task(self, folder: Path) -> Task:
        environments = WorldEnvironments(self.worlds(folder), self.world()[2])
        return task_of(environments, self.learner, self.seed, Journal(kept_in(folder)))


def kept_in(folder: Path) -> Path:
    return folder / "kept"


class LiveRun:
    """A run from beside its process. Its attributes are those of the last look."""

    def __init__(self, job: Job, process: Process) -> None:
        """Start the learner in a new copy of the snapshot."""
        self.job, self.kept = job, kept_in(process.folder)
        self._process, self._log = process, StepLog(process.folder)
        self._layout = job.world()[2] if job.apart else None
        self.steps = 0  # in its world, by all copies. A step that only resets is none.
        self.seconds = self.idle = 0.0  # since it began, and since its last step
        self.has_ended = self.has_returned = False  # by itself. A command never returns.
        self.answer: Any = None
        self.failure: Failure | None = None
        self.was_stopped = False  # by the job's rule
        self.kept.mkdir()
        self._copy = job.code.snapshot.fill(process.folder, job.apart)
        self._began = time.time()
        learner = job.learner
        self._words = self._start_command(learner) if isinstance(learner, Command) else []
        if not self._words:
            self._start_call()

    def _start_command(self, command: Command) -> list[str]:
        """Give it copies of the stand-in and of the world, which any Python can import."""
        copy, first = self._copy, self._process.folder / "path"
        package, setup, _ = self.job.world()
        ours = Path(inspect.getfile(standin)).parent
        shutil.copytree(ours, first / "deferred_stand_in")
        shutil.copytree(Path(inspect.getfile(package)).parent, first / "deferred_worlds")
        shutil.copy(ours / "_site.py", first / "sitecustomize.py")
        shutil.copy(inspect.getfile(on_import), first / "deferred_on_import.py")
        places = {"folder": copy.folder, "home": copy.home, "copy": copy.of(copy.home)}
        plan = {"setup": setup, "any_id": not command.takes("{env}"), **places}
        (first / "stand-in.json").write_text(json.dumps(plan, default=os.fspath))
        words = copy.command(command.filled(OWN_ID, self.job.seed))
        self._process.start_command(words, copy.of(copy.home), copy.variables(first))
        return words

    def _start_call(self) -> None:
        """Send the job to a fresh process, which loads a function from the copy."""
        job, copy = self.job, self._copy
        settings = {key: copy.value(each) for key, each in job.learner.settings.items()}
        code = replace(job.code, snapshot=Snapshot(copy.home))  # its files are in the copy by now
        sent = replace(job, learner=replace(job.learner, settings=settings), code=code)
        apart = (copy.of(copy.home), copy.variables()) if job.apart else None
        modules = type(job).__module__, *job.code.libraries
        self._process.start_call(partial(_learn, sent, copy), job.seed, modules, apart)

    def watch(self, is_over: Callable[["LiveRun"], bool]) -> None:
        """Wait until the run ends, fails or `is_over`. Then stop all that it has started."""
        try:
            while not (self.has_ended or self.was_stopped or self.failure):
                status = self._look()
                self.was_stopped = is_over(self)
                self.failure = None if self.was_stopped else self._failure(status)
        finally:
            self._process.stop()

    def _look(self) -> int | None:
        """Pause, bring the attributes up to date, and return the exit status, if there is one."""
        status, seconds = self._process.poll(), self._process.seconds
        if told := self._process.told("result"):
            self.has_returned, (self.answer,) = True, told
        self.has_ended = self.has_returned or status is not None
        steps = self._log.steps(self._layout) if self._layout else 0
        self.idle = self.idle + seconds - self.seconds if steps == self.steps else 0.0
        self.steps, self.seconds = steps, seconds
        return status

    def _failure(self, status: int | None) -> Failure | None:
        """Return why the run has failed by now, if it has."""
        if isinstance(self.answer, Failure):
            return self.answer
        if status and self._words:
            lines = self.last_lines()
            error = f": {one_line(lines[-1])}" if lines else ""
            return Failure(Cause.ERROR, f"it ended with status {status}{error}", "\n".join(lines))
        if status is not None and not (self._words or self.has_returned):
            how = f"signal {-status}" if status < 0 else f"exit status {status}"
            return Failure(Cause.DIED, f"its worker died ({how}): crashed, or out of memory")
        if not self.has_ended and self.seconds > (self.job.timeout or math.inf):
            words = f"timed out: it was stopped after {self.job.timeout:g} s (--timeout)"
            return Failure(Cause.TIMEOUT, words)
        if self.steps or not self.job.apart:
            return None
        if self.has_ended or self.seconds > self.job.seconds_to_step(self.has_environment):
            return self._without_step("" if self.has_ended else f" in {self.seconds:.0f} s")
        return None

    def _without_step(self, when: str) -> Failure:
        """Say what a learner that has taken no step must do."""
        if not isinstance(learner := self.job.learner, Command):
            where = "an environment from task.make_env or task.make_vec"
            return Failure(Cause.NO_STEP, f"it took no step{when} in {where}")
        if self.has_environment:
            return Failure(Cause.NO_STEP, f"it took no step{when} in its environment")
        what = "an id"
        if learner.takes("{env}"):
            what = 'the id from "{env}" (or else leave that out of the command)'
        return Failure(
            Cause.NO_ENVIRONMENT,
            f"it made none of our environments{when}. The script must pass {what} to gym.make or "
            f"make_vec, and Python must be started without -I, -E or -S",
        )

    @property
    def has_environment(self) -> bool:
        return self.notes().library is not None

    def notes(self) -> Notes:
        return self._log.notes()

    def unfit_action(self, before: int) -> Failure | None:
        """Return why an action could not be played, if that was `before` so many steps."""
        if not (noted := self.notes().unfit_action) or not self._layout:
            return None
        size, cause, why = noted
        step = size // self._layout.itemsize
        return Failure(Cause(cause), f"in step {step + 1:,}, {why}") if step < before else None

    def records(self, count: int) -> Array:
        return np.asarray(self._log.records(self._layout, count))

    def last_lines(self) -> list[str]:
        return last_lines(self._process.output.read())

    def output(self) -> bytes:
        """Return what a run that is set apart has printed, below a line with what was started."""
        started = shlex.join(self._words) or self.job.learner.name
        return os.fsencode(f"$ {started}\n") + self._process.output.read()

    def files_read(self) -> dict[str, str]:
        return files_read(self.job.learner, self.job.code, self._copy, self._began)


class Runner(Processes):
    """Starts learners for any threads, `workers` at a time. Leaving its block stops them."""

    @contextmanager
    def started(self, job: Job) -> Iterator[LiveRun]:
        """Wait for a turn, and yield the run to `watch`. Afterwards, nothing is left of it."""
        with self.process() as process:
            yield LiveRun(job, process)


def _learn(job: Job, copy: Copy) -> tuple[Any]:
    """In the run's process, return the job's answer or a failure. The answer itself may be None."""
    try:
        if isinstance(job.learner, Recipe):
            return (job.run_recipe(job.learner, copy.folder),)
        assert isinstance(job.learner, Function)
        watch_files(str(copy.folder))
        function = load_function(job.learner, job.code, copy)
        with isolated(job.seed):  # anew, as its imports may have drawn
            return (job.run_function(partial(_call, function), copy.folder),)
    except BaseException as error:  # a learner can fail in any way
        if job.apart:
            traceback.print_exc()
        if needs_discrete(error):
            StepLog(copy.folder).note("needs_discrete", True)
        return (Failure.of(error),)


def _call(function: Callable[[Task], Any], task: Task) -> Any:
    """A function that exits with success has returned no policy."""
    try:
        return function(task)
    except SystemExit as ending:
        if ending.code:
            raise
    return None
