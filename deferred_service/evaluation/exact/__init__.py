"""A policy's cost and values without sampling, for one slot of waiting. Read in this order:

_explore       the pending values that a policy without noise reaches
_chain         its Markov chain on a grid, and that chain's cost
_stationary    the error of the grid, and its refinement
_landing       with noise: where a deferral lands, as weights on the nodes of parabolas
_play          one slot under such a policy
_collocation   its values as parabolas, their error, and their refinement
_noisy         its long-run cost and regret
_evaluate      the result, and its cross-check against the solver
_values        a policy's own values
_episodes      the expected cost of an episode
_method        all this, as a scenario's method
"""

from deferred_service.evaluation.exact._method import ExactMethod as ExactMethod
from deferred_service.evaluation.exact._play import (
    fraction_moments as fraction_moments,
    has_noise as has_noise,
)
from deferred_service.evaluation.exact._values import (
    PolicyValues as PolicyValues,
    values_quietly as values_quietly,
)
