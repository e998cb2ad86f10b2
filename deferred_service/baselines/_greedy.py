"""The policy that is greedy with respect to a curve."""

from functools import cached_property

from numpy.typing import ArrayLike

from deferred_service.baselines._curve import Curve
from deferred_service.baselines._iteration import extended
from deferred_service.model._law import Law
from deferred_service.model._observation import read_observations
from deferred_service.model._policy import MemorylessPolicy, fraction_of
from deferred_service.model._types import Floats


class GreedyPolicy(MemorylessPolicy):
    """Serves any demand, also of sizes that the scenario does not list.

    `curve` is one backup of `previous`; None stands for the 0-stage problem, which has none.
    """

    def __init__(self, curve: Curve, previous: Curve | None, law: Law, tolerance: float) -> None:
        self._curve, self._previous, self._law, self._tolerance = curve, previous, law, tolerance

    @cached_property
    def _extended(self) -> Curve:
        if self._previous is None:
            return self._curve
        return extended(self._curve, self._previous, self._law, self._tolerance)

    def _curve_for(self, demand: Floats) -> Curve:
        beyond = demand.max(initial=0) > self._law.largest * (1 + 1e-7)  # more than float32 rounds
        return self._extended if beyond else self._curve

    def _fractions(self, observation: ArrayLike) -> Floats:
        pending, demand, phase = read_observations(observation, self._law.phases)
        return fraction_of(self._curve_for(demand).deferral(pending, demand, phase), demand)
