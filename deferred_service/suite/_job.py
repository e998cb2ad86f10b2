"""A graded run: it plays a task's world, is stopped at its budget, and is scored from the log."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from deferred_service._support import isolated
from deferred_service.envs.stacks import as_policy, held_env, parts_of, prepare
from deferred_service.envs.tasks import TASKS, SuiteTask, world, world_setup
from deferred_service.evaluation import Score
from deferred_service.model import arrays_of
from deferred_service.policies import MemorylessPolicy, PolicyLike, Question, actor_of, draw
from deferred_service.runs import (
    Cause,
    Command,
    Failure,
    LiveRun,
    Outcome,
    PooledJob,
    Recipe,
    Result,
    Task,
)
from deferred_service.runs.standin import StepLog, Worlds, spec_of
from deferred_service.suite._gap import Unscored, as_played

_SLACK = 0.1  # of the budget: scripts round to whole rollouts, and count the steps that only reset
_FIRST_STEP = 300  # seconds: a command that has taken none by then has an environment of its own
_PARTING = 5  # seconds for a command to end by itself, once it has played its budget
_FAR_WORSE = 2  # times the gap as played. Leaving out noise seldom makes a policy worse at all.
_DID_NOT_RETURN = (
    "no gap without noise: the function ran past its budget, and was stopped before it returned a "
    "policy"
)
_SLOTS = 16_384  # for which a returned policy plays: as many as the protocol scores of a run
_UNSEEN = 2**32  # added to the run's seed for those slots, it is no run's seed


_Answer = tuple[Score | None, list[str]]  # of the returned policy, and why there is none


@dataclass(frozen=True, kw_only=True)
class GradeJob(PooledJob):
    task_name: str

    @property
    def _task(self) -> SuiteTask:
        return TASKS[self.task_name]

    @property
    def _waits(self) -> int:
        return max(self._task.scenario.max_wait)

    def world(self) -> tuple[ModuleType, Any, Any]:
        return world, world_setup(self._task, self.seed), world.record_type(self._waits)

    def seconds_to_step(self, has_environment: bool) -> float:
        return _FIRST_STEP if isinstance(self.learner, Command) else math.inf

    def is_over(self, run: LiveRun) -> bool:
        """A function may play a tenth beyond the budget, so as to return. That is never scored."""
        budget = self.learner.budget
        if run.unfit_action(before=budget):
            return True
        if isinstance(self.learner, Command):
            return run.steps > budget or (run.steps == budget and run.idle > _PARTING)
        return not run.has_returned and run.steps > budget * (1 + _SLACK)

    def outcome(self, run: LiveRun) -> Outcome:
        """Score what the run has played within its budget."""
        budget, failure = self.learner.budget, run.failure
        if unfit := run.unfit_action(before=budget):
            spaces = "" if unfit.cause is Cause.INVALID_ACTION else f". {self._spaces}"
            return replace(unfit, message=unfit.message + spaces)
        if failure and failure.cause is not Cause.ERROR:
            return failure
        if failure and run.steps < budget:
            return self._explained(failure, run)
        if run.steps < budget * (1 - _SLACK):
            return Failure(
                Cause.UNSCORED,
                f"it stopped early, after {run.steps:,} of {budget:,} steps. It must train for "
                'at least "{steps}" steps (task.steps in a function), whatever its returns are',
            )
        records = run.records(min(run.steps, budget))
        try:
            played = as_played(self._task, records, budget // 4)
        except Unscored as why:
            return Failure(Cause.UNSCORED, str(why))
        returned, warnings = self._answer(run)
        return Result(
            steps=len(records),
            seconds=run.seconds,
            score=played.score,
            without_noise=returned,
            warnings=[*warnings, *played.warnings, *_doubt(returned, played.score)],
            history=played.curve,
        )

    def _answer(self, run: LiveRun) -> _Answer:
        if run.failure:
            return None, [f"it failed after it had played its budget: {run.failure.message}"]
        if isinstance(self.learner, Command):
            return None, []
        return run.answer or (None, [_DID_NOT_RETURN])

    @property
    def _spaces(self) -> str:
        return (
            f"This task has {self._waits + 1} observations and {self._waits} continuous action(s) "
            "from −3 to 3, and other tasks differ, so take the sizes from the environment's spaces"
        )

    def _explained(self, crash: Failure, run: LiveRun) -> Failure:
        """A crash between making the environment and the second step may be one on its spaces."""
        error = ". ".join(filter(None, [crash.message, self.code.snapshot.what_is_missing]))
        if run.steps > 1:
            return replace(crash, message=f"after {run.steps:,} steps, {error}")
        if run.notes().needs_discrete:
            words = f"it needs discrete actions. {self._spaces}. Its error: {error}"
            return replace(crash, cause=Cause.DISCRETE_ACTIONS, message=words)
        if run.has_environment:
            error += f" (It failed at its first step or before. {self._spaces})"
        return replace(crash, message=error)

    def run_recipe(self, recipe: Recipe, folder: Path) -> _Answer:
        import torch

        from deferred_service.agents import learned_on

        torch.distributions.Distribution.set_default_validate_args(False)  # the world refuses a NaN
        make = partial(gym.make, spec_of(self.worlds(folder)), disable_env_checker=True)
        model = learned_on(make, recipe.algo, recipe.settings, self.seed, recipe.settings["steps"])
        return self._without_noise(model, folder)

    def run_function(self, function: Callable[[Task], Any], folder: Path) -> _Answer:
        policy = function(self.task(folder))
        return (None, []) if policy is None else self._without_noise(policy, folder)

    def _without_noise(self, policy: PolicyLike, folder: Path) -> _Answer:
        (own := folder / "returned").mkdir()
        worlds = Worlds(world.__name__, world_setup(self._task, self.seed + _UNSEEN), str(own))
        try:
            with isolated(self.seed):
                _play(policy, self._task, worlds, self.seed)
                records = StepLog(own).records(world.record_type(self._waits))
                return as_played(self._task, records, len(records)).score, []
        except Exception as error:  # a policy can fail in any way, and the run's score holds
            return None, [f"no gap without noise: {error}"]


def _play(policy: PolicyLike, task: SuiteTask, worlds: Worlds, seed: int) -> None:
    """Let a returned policy play whole episodes on new demand."""
    parts = parts_of(policy)
    if isinstance(actor_of(policy), MemorylessPolicy) or (parts and parts.view.adapters.scenario):
        raise ValueError(
            "the policy is for the raw problem (DeferredService-v0); return one that acts on the "
            "environment from task.make_env()"
        )
    if parts is None:
        policy = as_policy(policy, held_env(policy) or gym.make(spec_of(worlds)))
    prepare(policy, task.scenario)
    count, read = _SLOTS // task.form.episode, arrays_of(task.scenario).layout.read_actions
    copies = [worlds(None) for _ in range(count)]
    for each in copies:
        each.reset(None)
    state, noise = None, np.random.default_rng(seed)
    for age in range(task.form.episode):
        seen, starts = np.array([each.observe() for each in copies]), np.full(count, age == 0)
        actions, state, _ = draw(policy, Question(seen, count, state, starts, True, noise), read)
        for each, action in zip(copies, actions, strict=True):
            each.step(action)


def _doubt(returned: Score | None, played: Score) -> list[str]:
    """A plain function does not say which wrappers it learned behind."""
    if returned is None or returned.gap <= _FAR_WORSE * max(played.span[1], 0):
        return []
    return [
        "the returned policy is far worse than what was played in training. If you wrapped the "
        "environment, return as_policy(actor, env), or the gap without noise will be wrong"
    ]
