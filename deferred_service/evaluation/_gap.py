"""From a policy's cost to the figures that compare it with the optimum."""

from deferred_service.model import ScenarioArrays
from deferred_service.solver import Solution, demand_moments

_NOTHING_TO_SAVE = 1e-5  # of the cost of never deferring: a hundred times the solver's tolerance


def gap_of(cost: float, optimal_cost: float) -> float:
    return cost / optimal_cost - 1 if optimal_cost else 0.0


def gap_bounds_of(cost: float, margin: float, solution: Solution) -> tuple[float, float]:
    """Return the range of the gap, for a true cost within `margin` and any certified optimum."""
    assert solution.cost_bounds is not None
    low, high = solution.cost_bounds
    return gap_of(cost - margin, high), gap_of(cost + margin, low)


def saving_of(
    cost: float, optimal_cost: float, arrays: ScenarioArrays, doubt: float = 0.0
) -> float | None:
    """Return the share of the achievable saving, or None if that is within `doubt` of nothing."""
    never = demand_moments(arrays)[0]
    achievable = never - optimal_cost
    return (never - cost) / achievable if achievable > _NOTHING_TO_SAVE * never + doubt else None
