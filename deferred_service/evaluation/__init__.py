"""Functions that score a policy, and a wrapper that records regret while an agent trains.

`evaluate`, `exploitability`, `policy_values` and `rollout` can also be imported from
`deferred_service`.
"""

# _evaluate              the ways in: `evaluate`, `rollout`, `policy_values`, and `method_for`
# _method                what a scenario's method can do, and a cost's gap. Two implement it:
# exact/                 one slot of waiting: the long-run cost and a policy's own values
# sampled/               longer waits: the same, with bounds
# truth/                 `ground_truth`: values and gradients in a learner's own units
# _policy_values         a policy's own values, of either kind
# _score                 the record of a score that runs, rows and curves hold
# _evaluation            all that scoring finds; `_with_noise` adds the same with exploration noise
# _sampler, _meter       playing any policy on many runs; measuring each slot's regret
# _regret                regret as it happens. Stored `EnvSpec`s name this module.
# _budget                how much time and memory a score may take
# _game                  the game's exploitability and efficiency loss
# _learning_curve        learning curves
# _diagnosis             why a learner falls short
# _policy_lines          a policy as lines for a picture
#
# `__all__` is public. The other names are for the rest of `deferred_service`.

from deferred_service.evaluation import _budget
from deferred_service.evaluation._diagnosis import (
    PENDING_BINS as PENDING_BINS,
    Critic as Critic,
    Diagnosis as Diagnosis,
    collapse_note as collapse_note,
    diagnose as diagnose,
)
from deferred_service.evaluation._evaluate import (
    evaluate,
    method_for as method_for,
    policy_values,
    rollout,
)
from deferred_service.evaluation._evaluation import (
    ByWait as ByWait,
    Evaluation as Evaluation,
    printed as printed,
    score_of as score_of,
)
from deferred_service.evaluation._game import (
    Exploitability as Exploitability,
    efficiency_loss,
    exploitability,
)
from deferred_service.evaluation._learning_curve import (
    CurvePoint,
    LearningCurve as LearningCurve,
    plotted as plotted,
)
from deferred_service.evaluation._policy_lines import Line as Line, policy_lines as policy_lines
from deferred_service.evaluation._policy_values import (
    ROLLOUTS as ROLLOUTS,
    PolicyValues as PolicyValues,
    checked_rollouts as checked_rollouts,
)
from deferred_service.evaluation._regret import record_regret
from deferred_service.evaluation._sampler import Rollout as Rollout
from deferred_service.evaluation._score import Bounds as Bounds, Score as Score, Scored as Scored
from deferred_service.evaluation._with_noise import WithNoise as WithNoise, with_noise as with_noise
from deferred_service.evaluation.exact import has_noise as has_noise
from deferred_service.evaluation.truth import (
    FIGURES as FIGURES,
    GroundTruth as GroundTruth,
    UnknownRows as UnknownRows,
    ground_truth as ground_truth,
)

budget = _budget

__all__ = [
    "CurvePoint",
    "efficiency_loss",
    "evaluate",
    "exploitability",
    "policy_values",
    "record_regret",
    "rollout",
]
