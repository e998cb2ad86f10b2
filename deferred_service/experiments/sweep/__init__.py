"""Sweeps: learners × scenarios × seeds.

_plan                   what to run, from flags or a file
_run                    running what is still missing
_job                    one run, in a worker
_pool, _cluster         workers: local processes, or Dask
_files                  a sweep's folder
_references             the references that it keeps for longer waits
_summary, _statistics   the ranking, with its means and intervals
"""

from deferred_service.experiments.sweep._files import Result
from deferred_service.experiments.sweep._plan import make_plan
from deferred_service.experiments.sweep._run import run_sweep
from deferred_service.experiments.sweep._statistics import iqm
from deferred_service.experiments.sweep._summary import Row, Summary, summarize

__all__ = ["Result", "Row", "Summary", "iqm", "make_plan", "run_sweep", "summarize"]
