"""Each slot's regret, for runs that are followed slot by slot.

A meter is called with a state, the runs for which that is a first one, and what was deferred in it.
It returns an array for each of its `keys`. A call may hold several slots, up to `rows` states.
"""

from abc import ABC, abstractmethod

import numpy as np

from deferred_service.evaluation import _budget as budget
from deferred_service.model import (
    Array,
    FlatState,
    Floats,
    State,
    arrays_of,
    fraction_of,
    one_wait,
    total,
    work_of,
)
from deferred_service.solver import Solution, advantages
from deferred_service.solver.waits import Reference, ReferenceSlot, Shadow, regret_by_wait


class Meter(ABC):
    keys: tuple[str, ...] = ("regret",)
    rows: int = 1

    @abstractmethod
    def __call__(self, state: State, fresh: Array | None, deferred: Floats) -> dict[str, Floats]:
        """Return the figures of each row."""


class AdvantageMeter(Meter):
    """With one slot of waiting, the regret is the optimum's advantage."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self.rows = solution, budget.METERED_STATES

    def __call__(self, state: State, fresh: Array | None, deferred: Floats) -> dict[str, Floats]:
        regret = np.empty(len(deferred))
        for block in _blocks(len(deferred), self.rows):
            flat = FlatState.of(state.rows(block))
            fraction = fraction_of(one_wait(deferred[block]), flat.demand)
            regret[block] = advantages(self._solution, flat, fraction)
        return {"regret": regret}


class PriceMeter(Meter):
    """With longer waits, it is the regret under the prices of the reference.

    The reference runs on the same arrivals, one slot a call, and has some regret itself.
    """

    keys = ("regret", "reference_regret")

    def __init__(self, reference: Reference) -> None:
        self._network, self._arrays = reference.network, arrays_of(reference.scenario)
        self._shadow, outcomes = Shadow(reference.network), reference.network.outcomes
        self._most = budget.OUTCOME_NUMBERS // (outcomes.count * (outcomes.waits + 1))
        self._pending: Floats | None = None  # the reference's, in a batch of more runs than that

    def __call__(self, state: State, fresh: Array | None, deferred: Floats) -> dict[str, Floats]:
        """A shadow keeps each run's outcomes, so many runs get a new one for each block."""
        if len(deferred) <= self._most:
            slot = self._shadow.follow(state, fresh)
            return dict(zip(self.keys, self._regrets(slot, state, deferred), strict=True))
        if self._pending is None:
            self._pending = state.pending.copy()
        elif fresh is not None:
            self._pending[fresh] = state.pending[fresh]
        regrets = np.empty((2, len(deferred)))
        for block in _blocks(len(deferred), self._most):
            own = state.rows(block)
            slot = Shadow(self._network).follow(State(self._pending[block], *own[1:]))
            regrets[:, block] = self._regrets(slot, own, deferred[block])
            self._pending[block] = slot.deferred
        return dict(zip(self.keys, regrets, strict=True))

    def _regrets(self, slot: ReferenceSlot, state: State, deferred: Floats) -> Floats:
        work = work_of(state.pending, state.demand)
        own = regret_by_wait(self._arrays, slot.prices, work, deferred)
        both: Floats = total(np.array([own, slot.regret]))
        return both


def _blocks(count: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]
