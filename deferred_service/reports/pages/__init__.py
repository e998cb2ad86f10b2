"""Figures and HTML pages.

_run_figure               the picture of a training run
_sweep, _sweep_figures    a sweep's report
_replay, _paper           a log's report; the paper's figures
_doctor                   the doctor's readings over time
_wait_panels              the panels of both for longer waits
_drawing, _page           what they share
"""

from deferred_service.reports.pages._doctor import readings_figure
from deferred_service.reports.pages._drawing import save_png
from deferred_service.reports.pages._paper import numbers_table, write_paper
from deferred_service.reports.pages._replay import (
    ASSUMPTIONS,
    reading_facts,
    results_table,
    write_replay,
)
from deferred_service.reports.pages._run_figure import run_figure
from deferred_service.reports.pages._sweep import failures, sweep_table, write_report

__all__ = [
    "ASSUMPTIONS",
    "failures",
    "numbers_table",
    "reading_facts",
    "readings_figure",
    "results_table",
    "run_figure",
    "save_png",
    "sweep_table",
    "write_paper",
    "write_replay",
    "write_report",
]
