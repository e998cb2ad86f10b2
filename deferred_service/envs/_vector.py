"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from deferred_service._support.checks import integer
from deferred_service.envs._base import EPISODE_SLOTS, FixedScenario, episode_limit, start_pending
from deferred_service.envs._interface import Interface
from deferred_service.model._batch import Batch
from deferred_service.model._law import law_of
from deferred_service.model._observation import action_space, observation_space
from deferred_service.model._scenario_files import ScenarioLike, choose_scenario
from deferred_service.model._slot import read_fractions
from deferred_service.model._types import Array, Floats32

_SLOT_KEYS = ("served", "deferred", "service_cost", "waiting_cost")
_MASKS = tuple(f"_{key}" for key in (*_SLOT_KEYS, "arrival_type"))


class DeferredServiceVectorEnv(FixedScenario, VectorEnv[Floats32, Floats32, Array]):
    """`num_envs` copies of `DeferredService-v0`, stepped together in NumPy.

    The step after a truncation ignores its actions and starts the next episode, with reward 0.
    With an integer seed one generator serves the batch. With a list of seeds, copy `i` sees the
    arrivals of a single environment reset with `seed[i]`.
    """

    def __init__(
        self,
        *,
        num_envs: int = 1,
        max_episode_steps: int | None = EPISODE_SLOTS,
        scenario: ScenarioLike | None = None,
        psi: ArrayLike | None = None,
        p: ArrayLike | None = None,
        d: float | None = None,
        transition: ArrayLike | None = None,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:
            raise ValueError(
                f"the native vector environment has no render_mode {render_mode!r}; "
                "pass vectorization_mode='sync' to render"
            )
        self._scenario = choose_scenario(scenario, psi=psi, p=p, d=d, transition=transition)
        self._law = law_of(self._scenario)
        self._limit = episode_limit(max_episode_steps)
        self._batch: Batch | None = None
        self.num_envs = integer("num_envs", num_envs)
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}
        self.single_observation_space = observation_space(self._law.largest, self._law.phases)
        self.single_action_space = action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.deferred_interface = Interface(self._scenario, self.single_observation_space)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats32, dict[str, Any]]:
        pending = start_pending(options, self._law.largest)
        if isinstance(seed, Sequence | np.ndarray):
            self._batch = self._seed_each(seed)
        elif seed is not None or self._batch is None:
            super().reset(seed=None if seed is None else integer("seed", seed, 0))
            self._batch = Batch(self._law, self.num_envs, [self.np_random])
        self._batch.restart(pending)
        return self._batch.observe(), self._start_info(self._batch)

    def step(self, actions: Floats32) -> tuple[Floats32, Array, Array, Array, dict[str, Any]]:
        batch, count = self._running(), self.num_envs
        terminated, truncated = np.zeros(count, bool), np.zeros(count, bool)
        if batch.slots == self._limit:
            batch.restart()
            info = self._start_info(batch)
            for key in _SLOT_KEYS:
                info[key], info[f"_{key}"] = np.zeros(count), np.zeros(count, bool)
            return batch.observe(), np.zeros(count), terminated, truncated, info
        cost, info = batch.play(read_fractions(actions, count))
        present = ~terminated
        for mask in _MASKS:
            info[mask] = present.copy()
        if batch.slots == self._limit:
            truncated[:] = True
        return batch.observe(), -cost, terminated, truncated, info

    def _running(self) -> Batch:
        if self._batch is None:
            raise gym.error.ResetNeeded("call reset before step")
        return self._batch

    def _start_info(self, batch: Batch) -> dict[str, Array]:
        return {"arrival_type": batch.arrival_type, "_arrival_type": np.ones(self.num_envs, bool)}

    def _seed_each(self, seeds: Sequence[int | None] | Array) -> Batch:
        if len(seeds) != self.num_envs:
            raise ValueError(
                f"seed needs one entry for each of {self.num_envs} copies, got {len(seeds)}"
            )
        if self._batch is not None and all(seed is None for seed in seeds):
            return self._batch
        generators = [
            np.random.default_rng(None if seed is None else integer("seed", seed, 0))
            for seed in seeds
        ]
        return Batch(self._law, self.num_envs, generators)
