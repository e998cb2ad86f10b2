"""What the commands compute. Each folder is imported apart, as it loads libraries of its own.

sweep/      learners × scenarios × seeds
replay/     fitting a log and replaying the rest
dataset/    Minari datasets
_paper      the paper's numbers
_policies   the policy that a command names
_task       what a user's learner is handed
_names      the names of our own
"""

from deferred_service.experiments._names import split_learner
from deferred_service.experiments._paper import (
    PaperCurves,
    PaperNumber,
    paper_curves,
    paper_numbers,
)
from deferred_service.experiments._policies import find_policy
from deferred_service.experiments._task import Task, seed_once

__all__ = [
    "PaperCurves",
    "PaperNumber",
    "Task",
    "find_policy",
    "paper_curves",
    "paper_numbers",
    "seed_once",
    "split_learner",
]
