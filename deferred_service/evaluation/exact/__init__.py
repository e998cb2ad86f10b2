"""A policy's cost and values without sampling, for one slot of waiting. Read in this order:

_chain         the Markov chain of a policy without noise on a grid, and that chain's cost
_stationary    the grid, its error, and its refinement
_kernel        with noise: where a deferral lands, as weights on the nodes of parabolas
_collocation   the values of such a policy as parabolas, their error, and their refinement
_costs         the score and its cross-check against the solver; the cost of an episode
_values        what a deferral costs later, and from that a policy's own values
_occupancy     how often it meets each state, for its gradient
_method        all this, as a scenario's method
"""

from deferred_service.evaluation.exact._kernel import (
    fraction_moments as fraction_moments,
    has_noise as has_noise,
)
from deferred_service.evaluation.exact._method import ExactMethod as ExactMethod
from deferred_service.evaluation.exact._occupancy import occupancy as occupancy
from deferred_service.evaluation.exact._values import ExactValues as ExactValues, Future as Future
