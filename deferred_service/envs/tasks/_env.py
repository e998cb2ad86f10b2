"""A task as a Gymnasium environment: `DeferredService-v0` in the form of `world._form`."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from deferred_service._support import choice
from deferred_service.envs._declared import Stage
from deferred_service.envs._single import DeferredServiceEnv
from deferred_service.envs.tasks._table import TASKS
from deferred_service.envs.tasks.world import BOUND, Converter
from deferred_service.model import Floats32


class TaskEnv(DeferredServiceEnv):
    """A seed gives the arrivals of `DeferredService-v0`. The info is empty, as costs would tell
    what a task's noise or delay hides."""

    def __init__(self, *, task: str, render_mode: str | None = None) -> None:
        chosen = TASKS[choice("task", task, TASKS)]
        super().__init__(scenario=chosen.scenario, render_mode=render_mode)
        self._converter = Converter(chosen.form, self._largest, self._layout.waits)
        self.deferred_adapters = adapters = self.deferred_adapters.for_learning(BOUND)
        self.deferred_stage = Stage(self._converter.see, adapters.fraction)
        high = np.array(self._converter.high, np.float32)
        self.observation_space = Box(0 * high, high, dtype=np.float32)
        self.action_space = adapters.action_space
        self._luck = np.random.default_rng()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        raw, _ = super().reset(seed=seed, options=options)
        if seed is not None:
            self._luck = np.random.default_rng([seed, 1])
        self._converter.restart()
        return self._converter.see(raw), {}

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        demand = self._demand if self._flat else np.sum(self._demand)
        fraction = self._converter.fraction(self._layout.read_action(action))
        raw, minus_cost, *ends, _ = super().step(fraction)
        reward = self._converter.reward(demand, -minus_cost, self._luck)
        return self._converter.see(raw), reward, ends[0], ends[1], {}
