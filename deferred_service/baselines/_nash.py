"""The equilibrium of selfish customers."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from deferred_service.baselines._best_response import worst_gain
from deferred_service.model import (
    Floats,
    ScenarioArrays,
    ScenarioLike,
    arrays_of,
    fraction_of,
    load_scenario,
    require_one_slot,
)
from deferred_service.policies import ActionTable, MemorylessPolicy


class NashPolicy(MemorylessPolicy):
    """The symmetric equilibrium in which each customer minimises its own payment.

    In phase `m` it defers `a_m·(pending + 2·demand − S_m)`, clipped to `[0, demand]`. With one
    size this is the paper's Theorem 5.1. Where the clipping binds the lines are only near an
    equilibrium: `approximate` is then true, and `exploitability` says by how much.
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        self._arrays = arrays_of(require_one_slot(load_scenario(scenario), "the Nash policy"))
        self._slope, self._shift = _equilibrium(self._arrays)

    @property
    def approximate(self) -> bool:
        """Whether a cap binds for some request that can arrive."""
        arrays, slope = self._arrays, self._slope[:, None]
        lowest = slope * (2 * arrays.psi - self._shift[:, None])
        highest = lowest + slope * arrays.largest
        return bool((((lowest < 0) | (highest > arrays.psi)) & (arrays.p > 0)).any())

    @cached_property
    def exploitability(self) -> float:
        """The most that one customer gains by deviating, in any state."""
        table = ActionTable(self, self._arrays, np.ones_like(self._arrays.p))
        return worst_gain(table, self._arrays)

    def __repr__(self) -> str:
        return f"NashPolicy({'approximate' if self.approximate else 'exact'})"

    def _fractions(self, observation: ArrayLike) -> Floats:
        pending, demand, phase = self._arrays.layout.read(observation)
        return fraction_of(self._slope[phase] * (pending + 2 * demand - self._shift[phase]), demand)


def _equilibrium(arrays: ScenarioArrays) -> tuple[Floats, Floats]:
    """Solve `a = 1 / (2(2 + d − M(P·a)))` and `S = M((1 − 2a)·μ + a·P·S)`.

    `M` is the transition matrix, `P` the probability of an arrival and `μ` the mean demand.
    """
    arrival, mean = arrays.p.sum(axis=1), arrays.p @ arrays.psi
    slope = np.zeros(arrays.phases)
    for _ in range(30):  # each round shrinks the error by a factor of 0.18 or less
        slope = 1 / (2 * (2 + arrays.d - arrays.expect_next(arrival * slope)))
    system = np.eye(arrays.phases) - arrays.transition * (slope * arrival)
    shift: Floats = np.linalg.solve(system, arrays.expect_next((1 - 2 * slope) * mean))
    return slope, shift
