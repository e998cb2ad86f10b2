"""Each slot's regret, for runs that are followed slot by slot."""

import numpy as np

from deferred_service.model import (
    Array,
    FlatState,
    Floats,
    Scenario,
    State,
    arrays_of,
    fraction_of,
    one_slot,
    one_wait,
    total,
    work_of,
)
from deferred_service.solver import advantages, solve
from deferred_service.solver.waits import Shadow, reference_for, regret_by_wait


class RegretMeter:
    """With one slot of waiting the regret is the advantage.

    With longer waits it is that under the prices of the reference, which runs on the same arrivals.
    The reference has some regret itself, which is the second of the `keys`.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._solution, self._arrays = solve(scenario), arrays_of(scenario)
        self._shadow = None if one_slot(scenario) else Shadow(reference_for(scenario).network)
        self.keys = ("regret", "reference_regret") if self._shadow else ("regret",)

    def __call__(self, state: State, fresh: Array | None, deferred: Floats) -> dict[str, Floats]:
        """Measure having deferred so much in `state`, which is a run's first where `fresh`."""
        if self._shadow is None:
            flat = FlatState.of(state)
            fraction = fraction_of(one_wait(deferred), flat.demand)
            return {"regret": advantages(self._solution, flat, fraction)}
        slot, work = self._shadow.follow(state, fresh), work_of(state.pending, state.demand)
        own = regret_by_wait(self._arrays, slot.prices, work, deferred)
        return dict(zip(self.keys, total(np.array([own, slot.regret])), strict=True))
