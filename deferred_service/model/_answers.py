"""A policy's answers to every request that a scenario can bring, and checks that they are fixed."""

import numpy as np

from deferred_service.model._law import Law
from deferred_service.model._observation import observe, width
from deferred_service.model._policy import PolicyLike, ask, check_raw
from deferred_service.model._types import Array, Floats, Floats32, Ints

_BATCH_NUMBERS = 1_000_000  # in one batch of observations
_BATCH_ROWS = 16_384
_USE_ROLLOUT = (
    "exact scores need a deterministic policy without memory; use rollout for this one "
    "(on the command line: evaluate --slots N)"
)


class Answers:
    """Asks a policy once for each pending value, about the given (phase, size) pairs.

    A policy sees float32, so values that round alike share an answer. Keeping answers also hides
    the rounding by which a network's output varies with the size of the batch.
    """

    def __init__(self, policy: PolicyLike, law: Law, pairs: Array) -> None:
        check_raw(policy)
        self.phase, self.size = np.nonzero(pairs)  # sorted by phase
        self.demand: Floats = law.psi[self.size]
        self.p: Floats = law.p[self.phase, self.size]
        self._policy, self._law = policy, law
        self._known: dict[float, Floats] = {}
        self._batch_rows = min(_BATCH_ROWS, _BATCH_NUMBERS // width(law.phases))
        self._check_repeatable()

    def actions(self, pending: Array, pairs: slice = slice(None)) -> Floats:
        """Return the actions before clipping, shape `(len(pending), pairs)`."""
        keys = pending.astype(np.float32).tolist()
        if new := [key for key in dict.fromkeys(keys) if key not in self._known]:
            self._known.update(zip(new, self._ask_all(np.array(new)), strict=True))
        return np.array([self._known[key][pairs] for key in keys])

    def fractions(self, pending: Array, pairs: slice = slice(None)) -> Floats:
        actions = self.actions(pending, pairs)
        return actions.clip(0, 1, out=actions)

    def of_phase(self, phase: int) -> slice:
        return slice(*self.phase.searchsorted([phase, phase + 1]))

    def _ask_all(self, pending: Floats) -> Floats:
        table = np.empty(len(self.phase) * len(pending))
        for start in range(0, len(table), self._batch_rows):
            stop = min(start + self._batch_rows, len(table))
            pair, point = np.divmod(np.arange(start, stop), len(pending))
            table[start:stop] = self._ask(self._observe(pending[point], pair))
        return table.reshape(len(self.phase), len(pending)).T

    def _observe(self, pending: Floats, pair: Ints) -> Floats32:
        return observe(pending, self.demand[pair], self.phase[pair], self._law.phases)

    def _ask(self, observations: Floats32) -> Floats:
        actions, state = ask(self._policy, observations)
        if state is not None:
            raise ValueError(f"the policy returns a state: {_USE_ROLLOUT}")
        return actions

    def _check_repeatable(self) -> None:
        if not len(self.phase):
            return
        count = 1024
        pair = np.arange(count) * 7919 % len(self.phase)
        probe = self._observe(np.linspace(0, self._law.largest, count), pair)
        first = self._ask(probe.copy())
        # Another batch may round differently; the same batch may not.
        for rows, slack in (slice(None), 1e-9), (slice(count // 3, None, -2), 1e-4):
            again, before = self._ask(probe[rows].copy()), first[rows]
            differ = np.abs(again - before) > slack * np.maximum(1, np.abs(before))
            if differ.any():
                row = differ.argmax()
                raise ValueError(
                    f"the policy answers the observation {probe[rows][row, :2].tolist()} in two "
                    f"ways, {before[row]:.9g} and {again[row]:.9g}: {_USE_ROLLOUT}"
                )
