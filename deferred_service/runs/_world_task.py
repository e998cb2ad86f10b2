"""A task whose environments are a world's, for the doctor and the suite."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv

from deferred_service.policies import PolicyLike
from deferred_service.runs._forks import Seeds
from deferred_service.runs._journal import Journal
from deferred_service.runs._task import Task


class WorldTask(Task):
    """It has no scenario and no learning curve. `spec` is from `standin.spec_of`."""

    def __init__(
        self,
        spec: Any,
        seed: int,
        steps: int,
        settings: Mapping[str, Any],
        journal: Journal,
        steps_so_far: Callable[[], int] = lambda: 0,
    ) -> None:
        """`steps_so_far` is what `log` keeps numbers against."""
        self.seed, self.steps, self.gamma = seed, steps, None
        self.settings = deepcopy(dict(settings))
        self._spec, self._seeds = spec, Seeds(seed)
        self._journal, self._steps_so_far = journal, steps_so_far

    def make_env(self) -> gym.Env[Any, Any]:
        return self._seeds.seeded(gym.make(self._spec))

    def make_vec(self, n: int) -> VectorEnv[Any, Any, Any]:
        return self._seeds.seeded(gym.make_vec(self._spec, n))

    def record(self, policy: PolicyLike) -> None:
        """The world reads the actions themselves."""

    def log(self, numbers: Mapping[str, Any]) -> None:
        self._journal.log(self._steps_so_far(), numbers)
