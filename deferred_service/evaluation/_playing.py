"""Any policy, played on many runs from an empty start."""

from functools import partial
from typing import Any

import numpy as np

from deferred_service.envs import independent_copy
from deferred_service.model import (
    Array,
    Batch,
    Floats,
    Floats32,
    ScenarioArrays,
    SharedStream,
    work_of,
)
from deferred_service.policies import (
    REPEATS,
    PolicyLike,
    ask,
    clipping_warnings,
    hides_nothing,
    is_clipped,
    mixes_rows,
)

_WITNESSES = 8  # batches that are kept, from all over a run, to see whether a policy mixes rows
_WITNESS_ROWS = 1_024  # as many as a score has runs, at most


class Player:
    """One run sees the arrivals of `env.reset(seed=seed)`, and several the vector environment's."""

    def __init__(
        self, policy: PolicyLike, arrays: ScenarioArrays, runs: int, seed: int, deterministic: bool
    ) -> None:
        """Start all runs empty. The policy's noise gets a stream apart from the arrivals."""
        arrivals = np.random.default_rng(seed)
        self.batch = Batch(arrays, SharedStream(arrivals, runs))
        self._asking = partial(ask, policy, arrays.layout, deterministic=deterministic)
        self._noise = arrivals.spawn(1)[0]
        self.batch.restart()
        self.memory: Any = None
        self._policy, self._deterministic = policy, deterministic
        self._decisions = self._clipped = self._slots = 0
        self._witnesses: list[Floats32] = []
        self._arrays, self._stride = arrays, 1

    def play(self) -> tuple[Floats, dict[str, Array]]:
        """Play a slot, and return what `Batch.play` does."""
        self._keep_witness()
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

    def mixes_runs(self, *, gently: bool = False) -> bool:
        """Return whether the policy's action for one run depends on the others.

        `gently` asks a copy, if there can be one, as questions could disturb a policy that learns.
        """
        policy = self._policy
        if gently and len(self._witnesses[0]) > 1 and not hides_nothing(policy):
            try:
                policy = independent_copy(policy)
            except Exception:  # pickling fails in whatever way a class has chosen
                return False
        return mixes_rows(policy, self._arrays, self._witnesses, self._deterministic)

    def _keep_witness(self) -> None:
        """Keep the observations of evenly spaced slots, and thin them out when they are many."""
        if self._slots % self._stride == 0:
            self._witnesses.append(self.batch.observe()[:_WITNESS_ROWS].copy())
        if len(self._witnesses) > _WITNESSES:
            self._witnesses, self._stride = self._witnesses[::2], 2 * self._stride
        self._slots += 1

    @property
    def warnings(self) -> list[str]:
        return clipping_warnings(self._clipped / max(self._decisions, 1))

    def _ask(self, memory: Any) -> tuple[Floats, Any]:
        starts = np.full(self.batch.streams.count, self.batch.fresh is not None)
        seen = self.batch.observe()
        return self._asking(seen, state=memory, episode_start=starts, generator=self._noise)
