"""What a user's learner is given, in a sweep and by the doctor."""

from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, SupportsFloat

import gymnasium as gym
from gymnasium.vector import VectorEnv

from deferred_service.envs import ForwardingWrapper, Stage
from deferred_service.evaluation import CurvePoint, LearningCurve, plotted
from deferred_service.model import Scenario
from deferred_service.policies import PolicyLike
from deferred_service.runs._forks import Counter, Seeds
from deferred_service.runs._journal import Journal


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
    """What your own learner is given for one run: environments, a seed and a budget.

    A learner is a function `learn(task)`. In a benchmark sweep, it trains on the task's
    environments and returns a policy for `DeferredService-v0`. If it wraps an environment, it
    returns `as_policy(actor, env)`. The environments reveal their scenario, but a fair learner uses
    only observations and rewards.

    `examine` and `grade` call a learner in the same way. There the environments are the doctor's
    probes or the suite's tasks, and `record` does nothing.

    To try a learner by itself, make a task from a `Scenario`, a seed and a budget, as below.

    Attributes:
        seed: The run's seed. The task's environments are already seeded from it.
        steps: The run's budget, in environment steps. The steps of all copies count.
        settings: A dictionary of the settings that were given for this learner, as with `--set`.
        gamma: The learner's discount factor, which is `None` until the learner sets it. A sweep's
            diagnosis and the doctor use it.

    Example:
        >>> import deferred_service as ds
        >>> from deferred_service.baselines import ConstantPolicy
        >>> def learn(task):  # try three fractions, and keep the best
        ...     env, returns = task.make_env(), {}
        ...     for fraction in 0.0, 0.25, 0.75:
        ...         env.reset(seed=task.seed)
        ...         returns[fraction] = sum(env.step([fraction])[1] for _ in range(task.steps // 3))
        ...     return ConstantPolicy(max(returns, key=returns.get))
        >>> policy = learn(ds.Task(ds.Scenario(), seed=0, steps=600))
        >>> print(f"{ds.evaluate(policy, ds.Scenario()).gap:.1%}")
        0.7%
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        steps: int,
        *,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        """The harness makes a task for each run."""
        self.seed, self.steps = seed, steps
        self.settings: dict[str, Any] = deepcopy(dict(settings or {}))
        self.gamma: float | None = None
        self._scenario, self._counter = scenario, Counter()
        self._seeds = Seeds(seed)
        self._curve = LearningCurve(scenario, [])
        self._journal = Journal()

    def make_env(self) -> gym.Env[Any, Any]:
        """Make a Gymnasium environment whose steps count towards the budget.

        Returns:
            In a sweep, `DeferredService-v0` for the run's scenario, without `for_learning`.
        """
        env = gym.make("DeferredService-v0", scenario=self._scenario)
        return _Counted(self._seeds.seeded(env), self._counter)

    def make_vec(self, n: int) -> VectorEnv[Any, Any, Any]:
        """Make a Gymnasium vector environment whose steps count towards the budget.

        In a sweep, this is much faster than `AsyncVectorEnv` or `SubprocVecEnv`. Those accept
        `task.make_env` only if they start their processes by `"fork"`.

        Args:
            n: The number of copies.

        Returns:
            A vector environment with `n` copies of what `make_env` makes.
        """
        env = gym.make_vec("DeferredService-v0", num_envs=n, scenario=self._scenario)
        return _CountedVector(self._seeds.seeded(env), self._counter)

    def record(self, policy: PolicyLike) -> None:
        """Score a policy, and add its gap to the run's learning curve at the steps taken so far.

        The learner is not told the gap.

        Args:
            policy: The current policy, in the form in which the learner would return it.
        """
        self._curve.record(policy, self._counter.steps)
        self._plot()

    def log(self, numbers: Mapping[str, Any]) -> None:
        """Log numbers at the steps taken so far.

        They go to the run's `log.jsonl` at once, and to TensorBoard if the sweep has
        `--tensorboard`. If they come from `GroundTruth.compare`, the sweep's report plots them.

        Args:
            numbers: A dictionary with one number for each name, such as `{"loss": 0.3}`.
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
