"""Sweeps: learners × scenarios × seeds.

_plan                    what to run
_planning, _learners     that, from flags or a file
_run                     running what is still missing
_merge, _changes         refusing other settings, and other code, beside stored results
_code                    a user's modules: read once, and imported from that copy
_job, _worker            one run; the process that it runs in
_pool, _cluster          many of those: here, or on Dask
_files                   a sweep's folder
_references              the references that it keeps for longer waits
_summary, _efficiency    the ranking; steps to a gap, and who beats whom
_statistics              their means and intervals
"""

from deferred_service.experiments.sweep._efficiency import (
    TARGETS,
    Comparison,
    Efficiency,
    Reach,
    comparisons,
    efficiencies,
)
from deferred_service.experiments.sweep._files import Result, slug
from deferred_service.experiments.sweep._planning import make_plan
from deferred_service.experiments.sweep._run import Options, run_sweep
from deferred_service.experiments.sweep._statistics import iqm
from deferred_service.experiments.sweep._summary import Row, Summary, summarize

__all__ = [
    "TARGETS",
    "Comparison",
    "Efficiency",
    "Options",
    "Reach",
    "Result",
    "Row",
    "Summary",
    "comparisons",
    "efficiencies",
    "iqm",
    "make_plan",
    "run_sweep",
    "slug",
    "summarize",
]
