"""What the commands compute.

_task       what a user's learner is handed
_names      the names of our own
sweep/      learners × scenarios × seeds; imported apart, as it loads SciPy
_policies   the policy that a command names
_backtest   fitting a log and replaying the rest; with `_validation` and `_replaying`
_dataset    Minari datasets; `_minari_store` writes them
_paper      the paper's numbers
"""

from deferred_service.experiments._backtest import Backtest, backtest
from deferred_service.experiments._dataset import write_dataset
from deferred_service.experiments._minari_store import STORE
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
    "STORE",
    "Backtest",
    "PaperCurves",
    "PaperNumber",
    "Task",
    "backtest",
    "find_policy",
    "paper_curves",
    "paper_numbers",
    "seed_once",
    "split_learner",
    "write_dataset",
]
