"""A policy's action for every request that a scenario can bring, and a check that it is fixed."""

import numpy as np

from deferred_service.model._policy import PolicyLike, ask, check_raw
from deferred_service.model._scenario_arrays import ScenarioArrays
from deferred_service.model._state import FlatState, one_wait
from deferred_service.model._types import Array, Floats, Floats32, Ints

# A batch of observations is large enough to hide a call's cost, and small enough for the cache.
_BATCH_NUMBERS, _BATCH_ROWS = 1_000_000, 16_384
_PROBES = 1024  # observations asked twice: enough to catch noise on one in a hundred
_STRIDE = 7919  # a prime, which spreads the probes over all requests
# Asked again, the same batch must give the same actions. Another batch may round differently.
_SAME_BATCH, _OTHER_BATCH = 1e-9, 1e-4
_USE_ROLLOUT = (
    "exact scores need a deterministic policy without memory; use rollout for this one "
    "(on the command line: evaluate --slots N)"
)


class ActionTable:
    """A policy's actions: a row a pending value, and a column a request, which is `(phase, size)`.

    `wanted`, a mask `(phases, sizes)`, chooses the requests. Rows are asked for once, as needed. A
    policy sees float32, so values that round alike share a row. Keeping rows also hides the
    rounding by which a network's output varies with the size of the batch.
    """

    def __init__(self, policy: PolicyLike, arrays: ScenarioArrays, wanted: Array) -> None:
        check_raw(policy)
        self.phase, self.size = np.nonzero(wanted)  # of each column, sorted by phase
        self.demand: Floats = arrays.psi[self.size]
        self.p: Floats = arrays.p[self.phase, self.size]
        self._policy, self._layout = policy, arrays.layout
        self._rows: dict[float, Floats] = {}
        self._batch_rows = min(_BATCH_ROWS, _BATCH_NUMBERS // arrays.layout.width)
        self._check_repeatable(arrays.largest)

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
        actions, state = ask(self._policy, self._layout, observations)
        if state is not None:
            raise ValueError(f"the policy returns a state: {_USE_ROLLOUT}")
        return one_wait(actions)

    def _check_repeatable(self, largest: float) -> None:
        if not len(self.phase):
            return
        column = np.arange(_PROBES) * _STRIDE % len(self.phase)
        probe = self._observe(np.linspace(0, largest, _PROBES), column)
        first = self._ask(probe.copy())
        some_reversed = slice(_PROBES // 3, None, -2)
        for rows, slack in (slice(None), _SAME_BATCH), (some_reversed, _OTHER_BATCH):
            again, before = self._ask(probe[rows].copy()), first[rows]
            differ = np.abs(again - before) > slack * np.maximum(1, np.abs(before))
            if differ.any():
                row = differ.argmax()
                raise ValueError(
                    f"the policy answers the observation {self._layout.amounts(probe[rows][row])} "
                    f"in two ways, {before[row]:.9g} and {again[row]:.9g}: {_USE_ROLLOUT}"
                )
