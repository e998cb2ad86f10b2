"""What a user's learner is given, in a sweep and by the doctor."""

from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, SupportsFloat

import gymnasium as gym
from gymnasium.vector import VectorEnv

from deferred_service.envs import ForwardingWrapper, Stage
from deferred_service.evaluation import CurvePoint, LearningCurve, plotted
from deferred_service.harness._forks import Counter, Seeds
from deferred_service.harness._journal import Journal
from deferred_service.model import Scenario
from deferred_service.policies import PolicyLike


class _Counted(gym.Wrapper[Any, Any, Any, Any]):
    deferred_stage = Stage()

    def __init__(self, env: gym.Env[Any, Any], counter: Counter) -> None:
        super().__init__(env)
        self._counter = counter

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        result = self.env.step(action)
        self._counter.add(1)
        return result


class _CountedVector(ForwardingWrapper):
    deferred_stage = Stage()

    def __init__(self, env: VectorEnv[Any, Any, Any], counter: Counter) -> None:
        super().__init__(env)
        self._counter = counter

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        result = self.env.step(actions)
        self._counter.add(int(result[4]["_served"].sum()))  # not resets
        return result


class Task:
    """One run for `learner(task)`, which returns a policy for the raw problem.

    `seed` is the run's seed and `steps` its budget. `settings` holds what the sweep `set`s for this
    learner. Environments are raw, and seeded from `seed`.
    A learner may set `gamma` to its discount factor, for the report's diagnosis. The environments
    show their scenario, as any do; a fair learner uses only observations and rewards.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        steps: int,
        *,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        """Sweeps make tasks. Make one yourself to try a learner outside them."""
        self.seed, self.steps = seed, steps
        self.settings: dict[str, Any] = deepcopy(dict(settings or {}))
        self.gamma: float | None = None
        self._scenario, self._counter = scenario, Counter()
        self._seeds = Seeds(seed)
        self._curve = LearningCurve(scenario, [])
        self._journal = Journal()

    def make_env(self) -> gym.Env[Any, Any]:
        """Return `DeferredService-v0` for this run's scenario."""
        env = gym.make("DeferredService-v0", scenario=self._scenario)
        return _Counted(self._seeds.seeded(env), self._counter)

    def make_vec(self, n: int) -> VectorEnv[Any, Any, Any]:
        """Return the native vector environment with `n` copies."""
        env = gym.make_vec("DeferredService-v0", num_envs=n, scenario=self._scenario)
        return _CountedVector(self._seeds.seeded(env), self._counter)

    def record(self, policy: PolicyLike) -> None:
        """Add the policy's gap to the learning curve. The learner is not told the gap."""
        self._curve.record(policy, self._counter.steps)
        self._plot()

    def log(self, numbers: Mapping[str, Any]) -> None:
        """Keep numbers, such as `{"loss": 0.3}`, against the environments' steps so far.

        They go to the run's `log.jsonl` at once, and to TensorBoard if the sweep writes to it. The
        report plots those of `ground_truth(...).compare`.
        """
        self._journal.log(self._counter.steps, numbers)

    @property
    def folder(self) -> Path:
        """A folder for the learner's own files, which a sweep keeps as the run's `files/`."""
        return self._journal.files()

    def _plot(self) -> None:
        self._journal.plot(self._counter.steps, plotted(self._curve.points[-1]))


def keep_in(task: Task, journal: Journal) -> None:
    task._journal = journal


def finished_curve(task: Task, policy: PolicyLike) -> list[CurvePoint]:
    """Return the learning curve up to the final policy. The learner is not shown it."""
    task._curve.finish(policy, task._counter.steps)
    task._plot()
    return task._curve.points
