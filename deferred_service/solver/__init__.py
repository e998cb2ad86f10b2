"""The optimum and its certificate. For one slot of waiting, read in this order:

_cost_to_go    what is solved for, the notation, and the best deferral
_bellman       the Bellman step
_certificate   bounds on the optimal cost, from any cost-to-go
_iteration     Bellman steps on a grid that is refined until the bounds are tight
_closed_form   one size, and constant fractions
_greedy        the policy of a cost-to-go
_solve         `solve` and its result
_tracking      the optimum for an estimate of `p` that keeps changing

waits/         longer waits: a reference policy, its prices, and bounds on the optimum
"""

from deferred_service.solver._closed_form import (
    best_fraction,
    demand_moments,
    line_cost,
    optimal_line,
)
from deferred_service.solver._cost_to_go import CostToGo
from deferred_service.solver._solve import (
    Solution,
    advantages,
    optimal_cost_to_go,
    relative_q,
    solve,
)
from deferred_service.solver._tracking import track_optimum

__all__ = [
    "CostToGo",
    "Solution",
    "advantages",
    "best_fraction",
    "demand_moments",
    "line_cost",
    "optimal_cost_to_go",
    "optimal_line",
    "relative_q",
    "solve",
    "track_optimum",
]
