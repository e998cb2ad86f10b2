"""A graded run, from beside its process: starting it, stopping it at the budget, and scoring it."""

import os
import re
import shlex
from dataclasses import replace
from functools import partial

from deferred_service._support import versions, write_atomic
from deferred_service.envs.tasks import TASKS, world, world_setup
from deferred_service.runs import (
    Command,
    Process,
    Workspace,
    files_run,
    find_learner,
    last_lines,
    provide_stand_in,
    stand_in_notes,
    workspace_of,
)
from deferred_service.runs.standin import OWN_ID
from deferred_service.suite._log import Log
from deferred_service.suite._played import Played, Unscored, as_played
from deferred_service.suite._running import play
from deferred_service.sweeps import Order, Referee, Result, digests, failed, late_digests

DISCRETE = "discrete actions"  # in the cause of a failure that every other run would meet too
_SLACK = 0.1  # of the budget: scripts round to whole rollouts, and count the steps that only reset
_FIRST_STEP = 300  # seconds: a command that has taken none by then has an environment of its own
_PARTING = 5  # seconds for a command to end by itself, once it has played its budget
_FAR_WORSE = 2  # times the gap as played. Leaving out noise seldom makes a policy worse at all.
_DID_NOT_RETURN = (
    "no gap without noise: the function ran past its budget, and was stopped before it returned a "
    "policy"
)
# What a script prints last if it takes a box for a discrete space, or a size for granted.
_WANTS_DISCRETE = re.compile(r"'Box' object has no attribute 'n'|[Dd]iscrete")
_WANTS_SIZES = re.compile(r"shape|size|dimension|unpack|out of (bounds|range)")


class GradeReferee(Referee):
    """A function may play a tenth beyond the budget, so as to return. Those steps never count."""

    def __init__(self, process: Process, order: Order) -> None:
        super().__init__(process, order)
        self._learner, self._task = order.job.learner, TASKS[order.job.scenario_name]
        self._log = Log(process.folder / "log", max(self._task.scenario.max_wait))
        self._workspace, self._words = Workspace(order.home), list[str]()
        self._finished: float | None = None  # when a command had played its budget

    def start(self) -> None:
        order = self.order
        self._log.path.touch()
        if self._learner.command:
            self._start_command(self._learner.command)
        else:
            call = partial(play, order, self._log, self.kept)
            self.process.start_call(call, order.job.seed, order.libraries)

    def _start_command(self, words: list[str]) -> None:
        """Start it in a copy of the user's folder, with the code as it was when the grade began."""
        process, order, seed = self.process, self.order, self.order.job.seed
        command = find_learner(words)
        assert isinstance(command, Command)
        if order.home.is_dir():  # a cluster's worker may lack it
            self._workspace = workspace_of(order.home, words)
        process.work = self._workspace.fill(process.folder / "copy")
        for key, module in order.code[self._learner.code_key].items():
            path = process.work / key
            if module.content and path.resolve().is_relative_to(process.work):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(module.content)
        setup = world_setup(self._task, seed, str(self._log.path))
        first = provide_stand_in(process.folder, world, setup, not command.takes("{env}"))
        filled = command.filled(OWN_ID, seed, self._learner.budget)
        self._words = list(map(self._workspace.anchored, filled))
        process.start_command(self._words, self._workspace.python_path(first))

    def stop(self) -> None:
        super().stop()
        if self._words:
            head = os.fsencode(f"$ {shlex.join(self._words)}\n")
            write_atomic(self.kept / "output.log", head + self.process.output.read())

    def result(self, status: int | None) -> Result | None:
        """Return the result once the run has ended, or has played all that it may."""
        told, steps, budget = super().result(status), self._log.steps(), self._learner.budget
        if why := self._log.refusal(before=budget):
            return failed(f"{why}. {self._spaces}" if "sizes" in why or DISCRETE in why else why)
        if self._words:
            told = self._end_of_command(status, steps)
        elif told is None and steps > budget * (1 + _SLACK):
            told = Result(warnings=[_DID_NOT_RETURN])
        if told is None:
            return None
        if told.failure and steps < budget:
            return failed(self._explained(told.failure, steps), told.traceback)
        if told.failure:
            told = Result(warnings=[f"it failed after it had played its budget: {told.failure}"])
        return self._scored(told, min(steps, budget))

    def _end_of_command(self, status: int | None, steps: int) -> Result | None:
        """Return how it has ended, as a function would tell it, or None if it may go on."""
        seconds, budget = self.process.seconds, self._learner.budget
        if steps >= budget:
            self._finished = self._finished or seconds
        if steps > budget or (self._finished and seconds > self._finished + _PARTING):
            return Result()
        if status:
            tail = last_lines(self.process.output.read()).removeprefix(". ")
            last, missing = tail.splitlines()[-1].strip(), self._workspace.what_is_missing
            return failed(f"it ended with status {status}: {last} {missing}", tail)
        if not steps and (status == 0 or seconds > _FIRST_STEP):
            made = stand_in_notes(self.process.folder).made
            return failed(
                "it took no step in its environment"
                if made
                else "it made no environment of the task. The script must call gym.make or "
                'make_vec, with the id from "{env}" if the command has that, and Python must be '
                "started without -I, -E or -S"
            )
        return None if status is None else Result()

    @property
    def _spaces(self) -> str:
        waits = self._log.waits
        return (
            f"This task has {waits + 1} observations and {waits} continuous action(s) from −3 to 3,"
            " and other tasks differ, so take the sizes from the environment's spaces"
        )

    def _explained(self, failure: str, steps: int) -> str:
        """A crash before the second step is often one on the task's spaces."""
        if steps > 1:
            return f"after {steps:,} steps, {failure}"
        if _WANTS_DISCRETE.search(failure):
            return f"it seems to need {DISCRETE}. {self._spaces}. Its error: {failure}"
        if _WANTS_SIZES.search(failure):
            return f"it seems to have fixed sizes. {self._spaces}. Its error: {failure}"
        return failure

    def _scored(self, told: Result, steps: int) -> Result:
        """Add the gap as played to what the run has told."""
        budget, seconds = self._learner.budget, self.process.seconds
        if not steps:
            return failed("it took no step in an environment from task.make_env or task.make_vec")
        if steps < budget * (1 - _SLACK):
            return failed(
                f"it stopped early, after {steps:,} of {budget:,} steps. It must train for "
                'at least "{steps}" steps (task.steps in a function), whatever its returns are'
            )
        if steps == budget and not self.process.told("result"):
            self.process.stop()  # or it would train on while it is scored
        try:
            played = as_played(self._task, self._log.records(steps), budget // 4)
        except Unscored as why:
            return failed(str(why))
        return replace(
            told,
            steps=steps,
            seconds=seconds,
            cost=played.optimal_cost * (1 + played.gap),
            optimal_cost=played.optimal_cost,
            gap=played.gap,
            error=played.error * played.optimal_cost,
            gap_bounds=played.bounds,
            warnings=[*told.warnings, *played.warnings, *_doubt(told, played)],
            history=played.curve,
            versions=versions(),
            code=told.code or self._code(),
        )

    def _code(self) -> dict[str, str] | None:
        """Return the digests of the code that was read before the run, and of what else it ran."""
        if (code := self.order.code.get(self._learner.code_key)) is None:
            return None
        ran = files_run(self.process.folder)
        return digests(code) | late_digests(ran, self.process.work, self.order.home)


def _doubt(told: Result, played: Played) -> list[str]:
    """A plain function does not say which wrappers it learned behind."""
    if not told.without_noise or told.without_noise[0] <= _FAR_WORSE * max(played.bounds[1], 0):
        return []
    return [
        "the returned policy is far worse than what was played in training. If you wrapped the "
        "environment, return as_policy(actor, env), or the gap without noise will be wrong"
    ]
