"""A task's environments: a scenario's in a sweep, and a world's for the doctor and the suite.

They are seeded, and their steps are counted, also in the processes that a learner forks.
"""

import os
import tempfile
import weakref
from contextlib import suppress
from typing import Any, NoReturn, Self, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from deferred_service._support import number
from deferred_service.envs import AnyEnv, ForwardingWrapper, Stage
from deferred_service.evaluation import LearningCurve
from deferred_service.model import Scenario
from deferred_service.runs.standin import StepLog, Worlds, spec_of


class Seeds:
    """Seeds a run's environments. Each forked process gets a stream of its own, by its turn."""

    def __init__(self, seed: int) -> None:
        self._generator = self._for_child = np.random.default_rng([seed, 1])
        _every_seeds.add(self)

    def seeded(self, env: AnyEnv) -> AnyEnv:
        arrivals, actions = self._generator.integers(2**63, size=2).tolist()
        env.reset(seed=arrivals)
        env.action_space.seed(actions)
        return env


_every_seeds = weakref.WeakSet[Seeds]()


def _before_fork() -> None:
    for seeds in list(_every_seeds):
        (seeds._for_child,) = seeds._generator.spawn(1)  # this leaves the parent's stream as it is


def _in_child() -> None:
    for seeds in _every_seeds:
        seeds._generator = seeds._for_child


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)


class StepCounter:
    """Counts a run's steps.

    Forked processes share the position in an open file, and move it atomically. So that position
    counts their steps, with nothing written, and with no lock that a killed process could hold.
    """

    def __init__(self) -> None:
        self._process, self._own = os.getpid(), 0
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    @property
    def steps(self) -> int:
        return self._own + self._file.tell()

    def add(self, steps: int) -> None:
        if os.getpid() == self._process:
            self._own += steps
        else:
            self._file.seek(steps, os.SEEK_CUR)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # steps in a copied environment count too

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a task's environment cannot be sent to another process, where its steps would not be "
            "counted; use task.make_vec(n), or start the processes by 'fork'"
        )


class _Counted(gym.Wrapper[Any, Any, Any, Any]):
    deferred_stage = Stage()

    def __init__(self, env: gym.Env[Any, Any], counter: StepCounter) -> None:
        super().__init__(env)
        self._counter = counter

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        result = self.env.step(action)
        self._counter.add(1)
        return result


class _CountedVector(ForwardingWrapper):
    deferred_stage = Stage()

    def __init__(self, env: VectorEnv[Any, Any, Any], counter: StepCounter) -> None:
        super().__init__(env)
        self._counter = counter

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        result = self.env.step(actions)
        self._counter.add(int(result[4]["_served"].sum()))  # not resets
        return result


class ScenarioEnvironments:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._counter = scenario, StepCounter()
        self.curve = LearningCurve(scenario, [])

    @property
    def steps(self) -> int:
        return self._counter.steps

    def make_env(self) -> gym.Env[Any, Any]:
        return _Counted(gym.make("DeferredService-v0", scenario=self._scenario), self._counter)

    def make_vec(self, n: int) -> VectorEnv[Any, Any, Any]:
        env = gym.make_vec("DeferredService-v0", num_envs=n, scenario=self._scenario)
        return _CountedVector(env, self._counter)

    def note_gamma(self, gamma: object) -> None:
        """A sweep reads it from the task, at the end."""


class WorldEnvironments:
    curve = None  # the world's log has the actions themselves

    def __init__(self, worlds: Worlds, layout: Any) -> None:
        self._spec, self._log, self._layout = spec_of(worlds), StepLog(worlds.folder), layout

    @property
    def steps(self) -> int:
        return self._log.steps(self._layout)

    def make_env(self) -> gym.Env[Any, Any]:
        self._log.note("library", ("gymnasium", gym.__version__))
        return gym.make(self._spec)

    def make_vec(self, n: int) -> VectorEnv[Any, Any, Any]:
        self._log.note("library", ("gymnasium", gym.__version__))
        return gym.make_vec(self._spec, n)

    def note_gamma(self, gamma: object) -> None:
        """It is noted at once, as the run may be stopped at any time."""
        with suppress(ValueError):  # a sweep, too, goes on without a gamma that is no number
            self._log.note("gamma", number("task.gamma", gamma, 0, 1), replace=True)


Environments = ScenarioEnvironments | WorldEnvironments
