"""Scores: exact cost and gap, exploitability, regret and rollouts."""

from deferred_service.evaluation._evaluate import evaluate
from deferred_service.evaluation._game import efficiency_loss, exploitability
from deferred_service.evaluation._regret import record_regret
from deferred_service.evaluation._rollout import rollout

__all__ = ["efficiency_loss", "evaluate", "exploitability", "record_regret", "rollout"]
