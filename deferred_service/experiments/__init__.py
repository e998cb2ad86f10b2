"""What the commands compute. Each folder is imported apart, as it loads libraries of its own.

sweep/      learners × scenarios × seeds
replay/     fitting a log and replaying the rest
dataset/    Minari datasets
gradients/  the study of PPO's gradient and of overestimation
_paper      the paper's numbers
_policies   the policy that a command names
"""

from deferred_service.experiments._paper import (
    PaperCurves as PaperCurves,
    PaperNumber as PaperNumber,
    paper_curves as paper_curves,
    paper_numbers as paper_numbers,
)
from deferred_service.experiments._policies import find_policy as find_policy
