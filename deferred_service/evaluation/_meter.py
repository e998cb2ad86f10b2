"""Each slot's regret, for runs that are followed slot by slot.

A meter is called with a state, the runs for which that is a first one, and what was deferred in it.
It returns an array for each of its `keys`. A call may hold several slots, up to `rows` states.
"""

import numpy as np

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
from deferred_service.solver.waits import Reference, Shadow, regret_by_wait


class AdvantageMeter:
    """With one slot of waiting, the regret is the optimum's advantage."""

    keys, rows = ("regret",), 65_536

    def __init__(self, solution: Solution) -> None:
        self._solution = solution

    def __call__(self, state: State, fresh: Array | None, deferred: Floats) -> dict[str, Floats]:
        flat = FlatState.of(state)
        fraction = fraction_of(one_wait(deferred), flat.demand)
        return {"regret": advantages(self._solution, flat, fraction)}


class PriceMeter:
    """With longer waits, it is the regret under the prices of the reference.

    The reference runs on the same arrivals, one slot a call, and has some regret itself.
    """

    keys, rows = ("regret", "reference_regret"), 1

    def __init__(self, reference: Reference) -> None:
        self._arrays, self._shadow = arrays_of(reference.scenario), Shadow(reference.network)

    def __call__(self, state: State, fresh: Array | None, deferred: Floats) -> dict[str, Floats]:
        slot, work = self._shadow.follow(state, fresh), work_of(state.pending, state.demand)
        own = regret_by_wait(self._arrays, slot.prices, work, deferred)
        return dict(zip(self.keys, total(np.array([own, slot.regret])), strict=True))


Meter = AdvantageMeter | PriceMeter
