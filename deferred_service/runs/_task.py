"""What a user's learner is given, in a sweep, in a grade and by the doctor."""

from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv

from deferred_service.evaluation import CurvePoint, plotted
from deferred_service.model import Scenario
from deferred_service.policies import PolicyLike
from deferred_service.runs._environments import Environments, ScenarioEnvironments, Seeds
from deferred_service.runs._journal import Journal
from deferred_service.runs._learners import Learner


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
        environments = ScenarioEnvironments(scenario)
        self._begin(environments, seed, steps, settings or {}, Journal())

    def _begin(
        self,
        environments: Environments,
        seed: int,
        steps: int,
        settings: Mapping[str, Any],
        journal: Journal,
    ) -> None:
        """This is the constructor for environments of either kind."""
        self.seed, self.steps = seed, steps
        self.settings: dict[str, Any] = deepcopy(dict(settings))
        self._environments, self._journal, self._seeds = environments, journal, Seeds(seed)
        self._gamma: float | None = None

    @property
    def gamma(self) -> float | None:
        return self._gamma

    @gamma.setter
    def gamma(self, value: float | None) -> None:
        self._gamma = value
        self._environments.note_gamma(value)

    def make_env(self) -> gym.Env[Any, Any]:
        """Make a Gymnasium environment whose steps count towards the budget.

        Returns:
            In a sweep, `DeferredService-v0` for the run's scenario, without `for_learning`.
        """
        return self._seeds.seeded(self._environments.make_env())

    def make_vec(self, n: int) -> VectorEnv[Any, Any, Any]:
        """Make a Gymnasium vector environment whose steps count towards the budget.

        In a sweep, this is much faster than `AsyncVectorEnv` or `SubprocVecEnv`. Those accept
        `task.make_env` only if they start their processes by `"fork"`.

        Args:
            n: The number of copies.

        Returns:
            A vector environment with `n` copies of what `make_env` makes.
        """
        return self._seeds.seeded(self._environments.make_vec(n))

    def record(self, policy: PolicyLike) -> None:
        """Score a policy, and add its gap to the run's learning curve at the steps taken so far.

        The learner is not told the gap.

        Args:
            policy: The current policy, in the form in which the learner would return it.
        """
        if curve := self._environments.curve:
            curve.record(policy, self._environments.steps)
            self._journal.plot(self._environments.steps, plotted(curve.points[-1]))

    def log(self, numbers: Mapping[str, Any]) -> None:
        """Log numbers at the steps taken so far.

        They go to the run's `log.jsonl` at once, and to TensorBoard if the sweep has
        `--tensorboard`. If they come from `GroundTruth.compare`, the sweep's report plots them.

        Args:
            numbers: A dictionary with one number for each name, such as `{"loss": 0.3}`.
        """
        self._journal.log(self._environments.steps, numbers)

    @property
    def folder(self) -> Path:
        """A folder for the learner's own files, which a sweep keeps as the run's `files/`."""
        return self._journal.files()


def task_of(environments: Environments, learner: Learner, seed: int, journal: Journal) -> Task:
    """Return a run's task. `Task`'s own constructor is for a user, and takes only a scenario."""
    task = Task.__new__(Task)
    task._begin(environments, seed, learner.budget, learner.settings, journal)
    return task


def finished_curve(task: Task, policy: PolicyLike) -> list[CurvePoint]:
    """Return the learning curve up to the final policy. The learner is not shown it."""
    curve, steps = task._environments.curve, task._environments.steps
    assert curve
    curve.finish(policy, steps)
    task._journal.plot(steps, plotted(curve.points[-1]))
    return curve.points
