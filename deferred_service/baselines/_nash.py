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
    """The symmetric Nash equilibrium, in which each customer minimises their own payment.

    In phase `m`, it defers `a_m·(pending + 2·demand − S_m)`, clipped to `[0, demand]`, for two
    constants `a_m` and `S_m`. With one size, this is Theorem 5.1 of the paper. If the clipping
    takes effect in some state, the policy is only close to an equilibrium.

    Args:
        scenario: A scenario with one slot of waiting, or its name or file.

    Example:
        >>> import deferred_service as ds
        >>> from deferred_service.baselines import NashPolicy
        >>> policy = NashPolicy("default")
        >>> policy.approximate
        False
        >>> print(f"{ds.evaluate(policy, 'default').gap:.1%}")
        0.7%
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        self._arrays = arrays_of(require_one_slot(load_scenario(scenario), "the Nash policy"))
        self._slope, self._shift = _equilibrium(self._arrays)

    @property
    def approximate(self) -> bool:
        """Whether the clipping can take effect, so that this is not an exact equilibrium."""
        arrays, slope = self._arrays, self._slope[:, None]
        lowest = slope * (2 * arrays.psi - self._shift[:, None])
        highest = lowest + slope * arrays.largest
        return bool((((lowest < 0) | (highest > arrays.psi)) & (arrays.p > 0)).any())

    @cached_property
    def exploitability(self) -> float:
        """The most that one customer can save by deviating, in any state."""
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

    These ignore the clipping. Iterating best responses would not mend that: a response depends on
    the slope of the others' policy, so the noise of a grid grows from round to round.
    """
    arrival, mean = arrays.p.sum(axis=1), arrays.p @ arrays.psi
    slope = np.zeros(arrays.phases)
    for _ in range(30):  # each round shrinks the error by a factor of 0.18 or less
        slope = 1 / (2 * (2 + arrays.d - arrays.expect_next(arrival * slope)))
    system = np.eye(arrays.phases) - arrays.transition * (slope * arrival)
    shift: Floats = np.linalg.solve(system, arrays.expect_next((1 - 2 * slope) * mean))
    return slope, shift
