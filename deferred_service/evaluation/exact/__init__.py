"""A policy's long-run cost without sampling, for one slot of waiting. Read in this order:

_explore      the pending values that the policy reaches
_chain        its Markov chain on a grid, and that chain's cost
_stationary   the error of the grid, and its refinement
_evaluate     `evaluate`: the result, and its cross-check against the solver
"""

from deferred_service.evaluation.exact._evaluate import Evaluation, evaluate, evaluate_quietly

__all__ = ["Evaluation", "evaluate", "evaluate_quietly"]
