"""The native Gymnasium vector environment."""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from deferred_service._support import choice, integer, known_keys, limits, require_memory, show
from deferred_service.envs._adapters import ScenarioAdapters
from deferred_service.envs._base import (
    EPISODE_SLOTS,
    NO_SLOT,
    BatchEnv,
    JsonSpec,
    batch_of,
    episode_limit,
    start_pending,
)
from deferred_service.model import (
    Array,
    Batch,
    Floats,
    Floats32,
    Layout,
    OwnStreams,
    ScenarioLike,
    SharedStream,
    Streams,
    arrays_of,
    bytes_to_step,
    choose_scenario,
)

_MASKS = tuple(f"_{key}" for key in (*NO_SLOT, "arrival_type"))
_MODES = [mode.value for mode in AutoresetMode]

_Info = dict[str, Any]


class DeferredServiceVectorEnv(BatchEnv, JsonSpec, VectorEnv[Floats32, Floats32, Array]):
    """Many copies of `DeferredService-v0`, stepped together in NumPy. `gym.make_vec` returns it.

    When a copy starts an episode, its entries in the info about the slot just played are 0, and
    their masks are false.

    Args:
        num_envs: The number of copies, up to ten million.
        max_episode_steps: The slots after which an episode is truncated. None or -1 means never.
        scenario: A `Scenario`, a built-in name or a TOML file. Give either this or the next five
            arguments, whose defaults are those of `Scenario`.
        psi: The size of a request, or a list of sizes.
        p: The probability that a slot brings each size, with a row for each phase.
        d: The weight of the waiting cost.
        transition: The matrix of probabilities of moving from one phase to the next.
        max_wait: The slots that a request may wait: one number, or one for each size.
        render_mode: It must be None. To render, give `gym.make_vec` `vectorization_mode="sync"`.
        autoreset_mode: What follows a truncation, as an `AutoresetMode` or its value.

            - `"NextStep"`: the next step ignores that copy's action, starts an episode, and gives
              a reward of 0.
            - `"SameStep"`: the next episode starts at once, and the info has `final_obs` and
              `final_info`.
            - `"Disabled"`: you call `reset(options={"reset_mask": truncated})` yourself.

    Example:
        >>> import gymnasium as gym
        >>> import deferred_service
        >>> envs = gym.make_vec("DeferredService-v0", num_envs=3, psi=2, p=1, d=1)
        >>> observations, info = envs.reset(seed=0)
        >>> envs.step([[0.0], [0.25], [0.5]])[1].tolist()  # the rewards
        [-4.0, -2.25, -1.0]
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
        max_wait: ArrayLike | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = "NextStep",
    ) -> None:
        """Take a `scenario` or its parameters, as the single environment does. It cannot render."""
        if render_mode is not None:
            raise ValueError(
                f"the native vector environment has no render_mode {render_mode!r}; "
                "pass vectorization_mode='sync' to render"
            )
        self._scenario = choose_scenario(
            scenario, psi=psi, p=p, d=d, transition=transition, max_wait=max_wait
        )
        self._arrays = arrays_of(self._scenario)
        self._layout = self._arrays.layout
        self._limit = episode_limit(max_episode_steps) or math.inf
        self.num_envs = integer("num_envs", num_envs, 1, limits.MAX_COPIES)
        require_memory(f"num_envs={self.num_envs:,}", self.num_envs * _bytes_a_copy(self._layout))
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        self.autoreset_mode = AutoresetMode(choice("autoreset_mode", mode, _MODES))
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.single_observation_space = self._layout.observation_space(self._arrays.largest)
        self.single_action_space = self._layout.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.deferred_adapters = ScenarioAdapters.raw(self._scenario)
        self._all_copies = np.ones(self.num_envs, bool)
        # Episodes end by the count of steps. Most steps only compare it with the earliest end.
        self._steps, self._ends, self._first_end = 0, np.zeros(self.num_envs), 0.0

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats32, _Info]:
        """Start an episode in every copy, or in some of them.

        Args:
            seed: An integer seeds one generator for all copies. With a list, copy `i` sees the
                arrivals of a single environment that was reset with `seed[i]`. A None in the list
                lets that copy go on without a new seed.
            options: `"reset_mask"` has True for each copy to reset, and works in any autoreset
                mode. `"pending"` is the work that is pending at the start.

        Returns:
            The observations of all copies, and the info.
        """
        options = dict(options or {})
        known_keys("reset option", options, ("pending", "reset_mask"))
        mask = self._read_mask(options.pop("reset_mask", None))
        pending = start_pending(options, self._arrays.most_pending)
        if self._batch is None and not mask.all():
            raise gym.error.ResetNeeded("reset all copies before you reset some")
        streams = self._streams(seed, mask)
        self._batch = batch = self._batch or Batch(self._arrays, streams)
        batch.streams = streams
        info = self._restart(batch, mask, pending, {})
        return batch.observe(), info

    def step(self, actions: Floats32) -> tuple[Floats32, Array, Array, Array, _Info]:
        """Play a slot in every copy. `actions` has a row of fractions for each copy."""
        batch, count = batch_of(self), self.num_envs
        terminated, truncated = np.zeros(count, bool), np.zeros(count, bool)
        if self._steps < self._first_end:
            cost, info = batch.play(self._layout.read_fractions(actions, count))
            self._steps += 1
            present = self._all_copies
            for mask in _MASKS:
                info[mask] = present.copy()
            reward = -cost
        else:
            reward, info = self._step_after_truncation(batch, actions)
        observation = batch.observe()
        if self._steps == self._first_end:
            truncated = self._ends == self._steps
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final = _final_info(observation, info, truncated)
                info = self._restart(batch, truncated, 0.0, info) | final
                observation = batch.observe()
        return observation, reward, terminated, truncated, info

    def _step_after_truncation(self, batch: Batch, actions: Floats32) -> tuple[Array, _Info]:
        """Start the next episode of the copies that have ended, while the others play a slot."""
        ended = self._ends == self._steps
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"copy {ended.argmax()} is truncated, and autoreset is disabled; "
                "call reset(options={'reset_mask': truncated})"
            )
        if ended.all():
            return np.zeros(self.num_envs), self._restart(batch, ended, 0.0, {})
        cost, info = batch.play(self._layout.read_fractions(actions, self.num_envs), restart=ended)
        self._steps += 1
        self._begin_episodes(ended)
        info |= {f"_{key}": ~ended for key in NO_SLOT} | {"_arrival_type": np.ones_like(ended)}
        return np.where(ended, 0.0, -cost), info

    def _restart(self, batch: Batch, mask: Array, pending: float | Floats, played: _Info) -> _Info:
        """Start episodes in the copies of `mask`. The others keep what `played` says of them."""
        batch.restart(pending, None if mask.all() else mask)
        self._begin_episodes(mask)
        going_on = ~mask if played else np.zeros_like(mask)
        info = {"_arrival_type": mask | going_on}
        info["arrival_type"] = np.where(mask | going_on, batch.state.arrival_type, 0)
        for key in NO_SLOT:
            info[key] = np.where(mask, 0.0, played.get(key, 0.0))
            info[f"_{key}"] = going_on.copy()
        return info

    def _begin_episodes(self, mask: Array) -> None:
        self._ends[mask] = self._steps + self._limit
        self._first_end = float(self._ends.min())

    def _read_mask(self, given: ArrayLike | None) -> Array:
        mask = self._all_copies if given is None else np.asarray(given)
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise ValueError(
                f"reset_mask needs True or False for each of {self.num_envs} copies, "
                f"got {show(given)}"
            )
        return mask

    def _streams(self, seed: int | Sequence[int | None] | None, mask: Array) -> Streams:
        """Return the random numbers to go on with, once the copies of `mask` have taken `seed`."""
        count = self.num_envs
        if not isinstance(seed, Sequence | np.ndarray | None):
            first = integer("seed", seed, 0)
            if mask.all():
                super().reset(seed=first)
                return SharedStream(self.np_random, count)
            seed = range(first, first + count)  # as Gymnasium's own vector environments do
        if seed is not None and len(seed) != count:
            raise ValueError(f"seed needs one entry for each of {count} copies, got {len(seed)}")
        given = {
            row: integer("seed", each, 0)
            for row, each in enumerate(() if seed is None else seed)
            if each is not None and mask[row]
        }
        streams = self._batch.streams if self._batch else SharedStream(self.np_random, count)
        if given and isinstance(streams, SharedStream):
            streams = OwnStreams(self.np_random.integers(2**63, size=count).tolist())
        if isinstance(streams, OwnStreams):
            for row, each in given.items():
                streams.seed(row, each)
        return streams


def _bytes_a_copy(layout: Layout) -> int:
    """Gymnasium's batched boxes keep 10 bytes an entry, and take 19 while they are made."""
    return max(10 * (layout.width + layout.waits) + bytes_to_step(layout), 19 * layout.width)


def _final_info(observation: Floats32, info: _Info, ended: Array) -> _Info:
    """Return the last observation and info of the episodes that have ended, in Gymnasium's form."""
    last = np.full(len(ended), None, object)
    for row in np.flatnonzero(ended):
        last[row] = observation[row]
    return {
        "final_obs": last,
        "_final_obs": ended.copy(),
        "final_info": {key: values * ended for key, values in info.items()},
        "_final_info": ended.copy(),
    }
