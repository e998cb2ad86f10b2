"""Scores: cost and gap, exploitability, regret and rollouts.

_score                 the one way in for training, sweeps and commands: it chooses the method
_evaluate              `evaluate`; `_evaluation` is its result
exact/                 one slot of waiting: the long-run cost and a policy's own values
sampled/               longer waits: the long-run cost, with bounds
_rollout, _regret      simulation; regret as it happens. Stored `EnvSpec`s name `_regret`.
_playing, _meter       what those share: playing any policy; measuring each slot's regret
_gap                   from a cost to its gap and saving
_game, _episode        scores in the game; costs of whole episodes
_progress              learning curves
_diagnosis, _critic    why a learner falls short
_policy_lines          a policy as lines for a picture

`__all__` is public. The other names are for the rest of this package.
"""

from deferred_service.evaluation._critic import Critic as Critic
from deferred_service.evaluation._diagnosis import (
    PENDING_BINS as PENDING_BINS,
    Diagnosis as Diagnosis,
    collapse_note as collapse_note,
    diagnose as diagnose,
)
from deferred_service.evaluation._episode import episode_costs as episode_costs
from deferred_service.evaluation._evaluate import evaluate
from deferred_service.evaluation._evaluation import Evaluation as Evaluation
from deferred_service.evaluation._game import (
    Exploitability as Exploitability,
    efficiency_loss,
    exploitability,
)
from deferred_service.evaluation._meter import RegretMeter as RegretMeter
from deferred_service.evaluation._policy_lines import Line as Line, policy_lines as policy_lines
from deferred_service.evaluation._progress import (
    CurvePoint,
    LearningCurve as LearningCurve,
    point_of as point_of,
    read_bounds as read_bounds,
    read_curve as read_curve,
    stored_curve as stored_curve,
)
from deferred_service.evaluation._regret import record_regret
from deferred_service.evaluation._rollout import Rollout as Rollout, rollout
from deferred_service.evaluation._score import (
    ByWait as ByWait,
    Score as Score,
    WithNoise as WithNoise,
    baseline_scores as baseline_scores,
    score as score,
    score_with_noise as score_with_noise,
)
from deferred_service.evaluation.exact import (
    Play as Play,
    PolicyValues as PolicyValues,
    expected_episode_cost as expected_episode_cost,
    has_noise as has_noise,
    policy_values,
)
from deferred_service.evaluation.sampled import (
    Loads as Loads,
    sampled_episode_cost as sampled_episode_cost,
)

__all__ = [
    "CurvePoint",
    "efficiency_loss",
    "evaluate",
    "exploitability",
    "policy_values",
    "record_regret",
    "rollout",
]
