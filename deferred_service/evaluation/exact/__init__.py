"""A policy's cost and values without sampling, for one slot of waiting. Read in this order:

_explore       the pending values that a policy without noise reaches
_chain         its Markov chain on a grid, and that chain's cost
_stationary    the error of the grid, and its refinement
_landing       with noise: where a deferral lands, as weights on the nodes of parabolas
_play          one slot under such a policy
_collocation   its values as parabolas, their error, and their refinement
_noisy         its long-run cost and regret
_evaluate      the result, and its cross-check against the solver
_future        what a deferral costs later; `_values` makes a policy's own values of that
_weights       how often it meets each state, for its gradient
_episodes      the expected cost of an episode
_method        all this, as a scenario's method
"""

from deferred_service.evaluation.exact._future import Future as Future
from deferred_service.evaluation.exact._method import ExactMethod as ExactMethod
from deferred_service.evaluation.exact._play import (
    fraction_moments as fraction_moments,
    has_noise as has_noise,
)
from deferred_service.evaluation.exact._values import ExactValues as ExactValues
from deferred_service.evaluation.exact._weights import (
    from_nodes as from_nodes,
    long_run_with_noise as long_run_with_noise,
    long_run_without_noise as long_run_without_noise,
)
