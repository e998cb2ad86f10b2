"""Sweeps: learners × scenarios × seeds, and their report.

_planning           what to run, from flags or a file
_job                running it
_references         the references that a sweep keeps for longer waits
_summary            its results, as one DataFrame
_ranking            the ranking beside the baselines
_efficiency         steps to a gap, and who beats whom
_statistics         their means and intervals
_tables             the columns of each table
_figures            the figures
_page               all files of the report
"""

from deferred_service.sweeps._efficiency import steps_to as steps_to
from deferred_service.sweeps._job import run_sweep as run_sweep
from deferred_service.sweeps._page import failures as failures, sweep_report as sweep_report
from deferred_service.sweeps._planning import make_plan as make_plan
from deferred_service.sweeps._statistics import (
    chance_of_lower as chance_of_lower,
    interval as interval,
    iqm as iqm,
)
from deferred_service.sweeps._summary import summarize as summarize
