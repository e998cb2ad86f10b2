"""Figures and HTML pages.

_run_figure               the picture of a training run
_sweep, _report_files     a sweep's report; writing it beside a user's files
_sweep_tables             its tables
_sweep_figures, _curves   its figures, each in the two shapes of `_sheets`
_replay, _replay_*        a log's report; its words, units, interval and figures
_paper                    the paper's figures
_doctor                   the doctor's readings over time
_wait_panels              the panels of both for longer waits
_drawing, _page           what they share
"""

from deferred_service.reports.pages._doctor import readings_figure
from deferred_service.reports.pages._drawing import save_png
from deferred_service.reports.pages._paper import numbers_table, write_paper
from deferred_service.reports.pages._replay import REPLAY_FILES, results_table, write_replay
from deferred_service.reports.pages._replay_interval import saving_interval
from deferred_service.reports.pages._replay_words import (
    assumptions,
    cautions,
    reading_facts,
    remarks,
    verdict,
)
from deferred_service.reports.pages._report_files import write_files
from deferred_service.reports.pages._run_figure import run_figure
from deferred_service.reports.pages._sweep import failures, sweep_report
from deferred_service.reports.pages._sweep_tables import sweep_table

__all__ = [
    "REPLAY_FILES",
    "assumptions",
    "cautions",
    "failures",
    "numbers_table",
    "reading_facts",
    "readings_figure",
    "remarks",
    "results_table",
    "run_figure",
    "save_png",
    "saving_interval",
    "sweep_report",
    "sweep_table",
    "verdict",
    "write_files",
    "write_paper",
    "write_replay",
]
