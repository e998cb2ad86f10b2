"""The policy that takes the best deferral under a cost-to-go."""

from functools import cached_property

from numpy.typing import ArrayLike

from deferred_service.model import FlatState, Floats, ScenarioArrays, fraction_of
from deferred_service.policies import MemorylessPolicy
from deferred_service.solver._cost_to_go import CostToGo
from deferred_service.solver._iteration import extended

_FLOAT32 = 1e-7  # more than the share by which an observation rounds the largest size


class GreedyPolicy(MemorylessPolicy):
    """Serves any demand, also of sizes that the scenario does not list.

    `cost_to_go` is one Bellman step from `later`, which is None for the 0-stage problem.
    """

    def __init__(
        self, cost_to_go: CostToGo, later: CostToGo | None, arrays: ScenarioArrays, tolerance: float
    ) -> None:
        self._cost_to_go, self._later = cost_to_go, later
        self._arrays, self._tolerance = arrays, tolerance

    @cached_property
    def _extended(self) -> CostToGo:
        if self._later is None:
            return self._cost_to_go
        return extended(self._cost_to_go, self._later, self._arrays, self._tolerance)

    def _covering(self, demand: Floats) -> CostToGo:
        """Return the cost-to-go on a grid that reaches as far as `demand` can be deferred."""
        beyond = demand.max(initial=0) > self._arrays.largest * (1 + _FLOAT32)
        return self._extended if beyond else self._cost_to_go

    def _fractions(self, observation: ArrayLike) -> Floats:
        return best_fractions(self, self._arrays.layout.read(observation))


def best_fractions(policy: GreedyPolicy, state: FlatState) -> Floats:
    """Return the policy's fractions in float64, for states that no observation has rounded."""
    return fraction_of(policy._covering(state.demand).best_deferral(state), state.demand)
