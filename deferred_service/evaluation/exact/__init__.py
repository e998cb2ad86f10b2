"""A policy's cost and values without sampling, for one slot of waiting. Read in this order:

_explore       the pending values that a policy without noise reaches
_chain         its Markov chain on a grid, and that chain's cost
_stationary    the error of the grid, and its refinement
_landing       with noise: where a deferral lands, as weights on the nodes of parabolas
_play          one slot under such a policy
_collocation   its values as parabolas, their error, and their refinement
_noisy         its long-run cost and regret, and the cost of an episode
_evaluate      the result, and its cross-check against the solver
_values        `policy_values`
"""

from deferred_service.evaluation.exact._evaluate import evaluate_quietly
from deferred_service.evaluation.exact._noisy import expected_episode_cost
from deferred_service.evaluation.exact._play import Play, fraction_moments, has_noise
from deferred_service.evaluation.exact._values import PolicyValues, policy_values, values_quietly

__all__ = [
    "Play",
    "PolicyValues",
    "evaluate_quietly",
    "expected_episode_cost",
    "fraction_moments",
    "has_noise",
    "policy_values",
    "values_quietly",
]
