"""Any policy, played on many runs from an empty start."""

from functools import partial
from typing import Any

import numpy as np

from deferred_service.model import Array, Batch, Floats, ScenarioArrays, SharedStream, work_of
from deferred_service.policies import (
    REPEATS,
    PolicyLike,
    ask,
    clipping_warnings,
    hides_nothing,
    is_clipped,
    rounding_of,
)

_FEW = 3  # rows that fill a batch, whose statistics are then unlike those of the whole
MIXES_RUNS = (
    "the policy's action for an observation depends on its place in the batch or on the other "
    "rows, as with noise from a key that never changes, or BatchNorm in training mode. Return the "
    "mean action, or the noise as a distribution, and put the network into evaluation mode"
)


class Player:
    """One run sees the arrivals of `env.reset(seed=seed)`, and several the vector environment's."""

    def __init__(
        self, policy: PolicyLike, arrays: ScenarioArrays, runs: int, seed: int, deterministic: bool
    ) -> None:
        arrivals = np.random.default_rng(seed)
        self.batch = Batch(arrays, SharedStream(arrivals, runs))
        self._asking = partial(ask, policy, arrays.layout, deterministic=deterministic)
        self._noise = arrivals.spawn(1)[0]
        self.batch.restart()
        self.memory: Any = None
        self._policy, self._deterministic = policy, deterministic
        self._decisions = self._clipped = 0

    def play(self) -> tuple[Floats, dict[str, Array]]:
        """Play a slot, and return what `Batch.play` does."""
        actions, self.memory = self._ask(self.memory)
        state = self.batch.state
        matters = work_of(state.pending, state.demand)[:, 1:] > 0
        self._decisions += int(np.count_nonzero(matters))
        self._clipped += int(np.count_nonzero(is_clipped(actions) & matters))
        return self.batch.play(actions.clip(0, 1))

    def answers_vary(self) -> bool:
        """Return whether the present observations, as first ones, get two different answers."""
        self.batch.fresh = np.ones(self.batch.streams.count, bool)
        first = self._ask(None)[0]
        repeats = 1 if hides_nothing(self._policy, self._deterministic) else REPEATS
        return any((self._ask(None)[0] != first).any() for _ in range(repeats))

    def mixes_runs(self) -> bool:
        """Return whether a policy without memory or noise answers a row otherwise among others."""
        if self.memory is not None or hides_nothing(self._policy):
            return False
        seen = self.batch.observe()
        busiest = seen.sum(axis=1).argsort()[::-1][:_FEW]
        rows = np.resize(busiest, len(seen))
        whole, few = (self._ask(None, each)[0] for each in (seen, seen[rows]))
        again = [self._ask(None, each)[0] for each in (seen, seen[rows])]
        slack = rounding_of(self._policy) * np.maximum(1, np.abs(few))
        return np.array_equal([whole, few], again) and bool((abs(few - whole[rows]) > slack).any())

    @property
    def warnings(self) -> list[str]:
        return clipping_warnings(self._clipped / max(self._decisions, 1))

    def _ask(self, memory: Any, given: Array | None = None) -> tuple[Floats, Any]:
        starts = np.full(self.batch.streams.count, self.batch.fresh is not None)
        seen = self.batch.observe() if given is None else given.copy()
        return self._asking(seen, state=memory, episode_start=starts, generator=self._noise)
