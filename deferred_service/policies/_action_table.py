"""A policy's action for every request that a scenario can bring."""

import numpy as np

from deferred_service.model import (
    Array,
    FlatState,
    Floats,
    Floats32,
    Ints,
    ScenarioArrays,
    one_wait,
)
from deferred_service.policies._asking import PolicyLike, ask_distribution
from deferred_service.policies._checks import check_repeatable
from deferred_service.policies._distributions import FiniteDistribution

# A batch of observations is large enough to hide a call's cost, and small enough for the cache.
_BATCH_NUMBERS, _BATCH_ROWS = 1_000_000, 16_384


class ActionTable:
    """A policy's actions: a row a pending value, and a column a request, which is `(phase, size)`.

    `wanted`, a mask `(phases, sizes)`, chooses the requests. Rows are asked for once, as needed. A
    policy sees float32, so values that round alike share a row. Keeping rows also hides the
    rounding by which a network's output varies with the size of the batch.
    """

    def __init__(
        self, policy: PolicyLike, arrays: ScenarioArrays, wanted: Array, deterministic: bool = True
    ) -> None:
        self.phase, self.size = np.nonzero(wanted)  # of each column, sorted by phase
        self.demand: Floats = arrays.psi[self.size]
        self.p: Floats = arrays.p[self.phase, self.size]
        self._policy, self._layout = policy, arrays.layout
        self._deterministic = deterministic
        self._rows: dict[float, Floats] = {}
        self._batch_rows = min(_BATCH_ROWS, _BATCH_NUMBERS // arrays.layout.width)
        check_repeatable(policy, arrays, wanted, self._ask)

    def actions(self, pending: Array, columns: slice = slice(None)) -> Floats:
        """Return the actions before clipping, shape `(len(pending), columns)`."""
        keys = pending.astype(np.float32).tolist()
        if new := [key for key in dict.fromkeys(keys) if key not in self._rows]:
            self._rows.update(zip(new, self._ask_all(np.array(new)), strict=True))
        return np.array([self._rows[key][columns] for key in keys])

    def fractions(self, pending: Array, columns: slice = slice(None)) -> Floats:
        actions = self.actions(pending, columns)
        return actions.clip(0, 1, out=actions)

    def of_phase(self, phase: int) -> slice:
        """Return the columns of a phase."""
        return slice(*self.phase.searchsorted([phase, phase + 1]))

    def _ask_all(self, pending: Floats) -> Floats:
        table = np.empty(len(self.phase) * len(pending))
        for first in range(0, len(table), self._batch_rows):
            stop = min(first + self._batch_rows, len(table))
            column, row = np.divmod(np.arange(first, stop), len(pending))
            table[first:stop] = self._ask(self._observe(pending[row], column))
        return table.reshape(len(self.phase), len(pending)).T

    def _observe(self, pending: Floats, column: Ints) -> Floats32:
        return self._layout.observe(FlatState(pending, self.demand[column], self.phase[column]))

    def _ask(self, observations: Floats32) -> Floats:
        answer = ask_distribution(self._policy, self._layout, observations, self._deterministic)
        if not isinstance(answer, FiniteDistribution) or answer.noisy:
            raise ValueError(
                "this measure needs a policy without noise; pass one that returns the mean or the "
                "likeliest action"
            )
        return one_wait(answer.actions[:, 0])
