"""The optimum and its certificate. For one slot of waiting, read in this order:

_cost_to_go    what is solved for, the notation, and the best deferral
_bellman       the Bellman step
_certificate   bounds on the optimal cost, from any cost-to-go
_iteration     Bellman steps on a grid that is refined until the bounds are tight
_closed_form   one size, and constant fractions
_greedy        the policy of a cost-to-go
_values        what the optimum's values and a policy's have in common
_solution      the result
_solve         `solve`, and the choice between this method and that for longer waits
_tracking      the optimum for an estimate of `p` that keeps changing

waits/         longer waits: a reference policy, its prices, and bounds on the optimum
"""

from deferred_service.solver._closed_form import (
    demand_moments as demand_moments,
    line_cost as line_cost,
    optimal_line as optimal_line,
)
from deferred_service.solver._cost_to_go import CostToGo as CostToGo
from deferred_service.solver._solution import (
    Solution as Solution,
    advantages as advantages,
    relative_q as relative_q,
)
from deferred_service.solver._solve import (
    ExactSolver as ExactSolver,
    SampledSolver as SampledSolver,
    Solver as Solver,
    optimal_cost_to_go as optimal_cost_to_go,
    solve as solve,
    solver_for as solver_for,
)
from deferred_service.solver._tracking import track_optimum as track_optimum
from deferred_service.solver._values import Values as Values
