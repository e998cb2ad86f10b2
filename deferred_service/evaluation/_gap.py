"""From a policy's cost to the figures that compare it with the optimum."""

from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.model import ScenarioArrays, arrays_of
from deferred_service.solver import Solution, demand_moments

_NOTHING_TO_SAVE = 1e-5  # of the cost of never deferring: a hundred times the solver's tolerance


def gap_of(cost: float, optimal_cost: float) -> float:
    return cost / optimal_cost - 1 if optimal_cost else 0.0


def compared(cost: float, error: float, solution: Solution, errors: float = 1.0) -> Evaluation:
    """Return the figures of a cost beside the solution's.

    The bounds on the gap hold any cost within so many `errors`, and any certified optimum.
    """
    assert solution.cost is not None
    assert solution.cost_bounds is not None
    (low, high), margin = solution.cost_bounds, errors * error
    return Evaluation(
        cost=cost,
        optimal_cost=solution.cost,
        gap=gap_of(cost, solution.cost),
        error=error,
        saving=saving_of(cost, solution.cost, arrays_of(solution.scenario)),
        gap_bounds=(gap_of(cost - margin, high), gap_of(cost + margin, low)),
        method=solution.method,
    )


def saving_of(
    cost: float, optimal_cost: float, arrays: ScenarioArrays, doubt: float = 0.0
) -> float | None:
    """Return the share of the achievable saving, or None if that is within `doubt` of nothing."""
    never = demand_moments(arrays)[0]
    achievable = never - optimal_cost
    return (never - cost) / achievable if achievable > _NOTHING_TO_SAVE * never + doubt else None
