"""The optimum and its certificate. For one slot of waiting, read in this order:

_cost_to_go    what is solved for, the notation, and the best deferral
_bellman       the Bellman step, and the bounds on the optimal cost that it gives
_iteration     steps on a grid that is refined until those are tight; steps after a changing `p`
_closed_form   one size, and constant fractions
_solution      the result: its policy and its values
_solve         `solve`, and the choice between this method and that for longer waits

waits/         longer waits: a reference policy, its prices, and bounds on the optimum
"""

from deferred_service.solver._bellman import (
    bellman_step as bellman_step,
    certify as certify,
    chord_error as chord_error,
    slack_between_points as slack_between_points,
)
from deferred_service.solver._closed_form import (
    demand_moments as demand_moments,
    line_cost as line_cost,
    optimal_line as optimal_line,
)
from deferred_service.solver._cost_to_go import CostToGo as CostToGo
from deferred_service.solver._iteration import track_optimum as track_optimum
from deferred_service.solver._solution import (
    Solution as Solution,
    advantages as advantages,
    relative_q as relative_q,
)
from deferred_service.solver._solve import (
    Solver as Solver,
    optimal_cost_to_go as optimal_cost_to_go,
    solve as solve,
)
