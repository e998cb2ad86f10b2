"""`ground_truth`: an actor's true values and gradient, in the learner's units. Read in this order:

_ground_truth       what users get
_frozen             the actor and its wrappers, as they were at the call
_inputs             from the learner's observations and actions to raw ones, with their checks
_slopes             the actor behind its wrappers, as something to differentiate
_gradient           its gradient, exact or sampled
_comparison         a learner's estimates beside the truth, and its policy's two gaps
"""

from deferred_service.evaluation.truth._comparison import FIGURES as FIGURES
from deferred_service.evaluation.truth._ground_truth import (
    GroundTruth as GroundTruth,
    ground_truth as ground_truth,
)
from deferred_service.evaluation.truth._inputs import UnknownRows as UnknownRows
