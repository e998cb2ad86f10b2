"""Figures and HTML pages.

_run_figure               the picture of a training run
_sweep, _report_files     a sweep's report; writing it beside a user's files
_old_reports              the files of a report that an earlier release wrote
_sweep_tables             a sweep's tables
_sweep_figures, _curves   its figures, each in the two shapes of `_sheets`
_replay, _replay_*        a log's report; its words, units, interval and figures
_cards, _card_figures     a grade's report; its figures
_card_tables              its tables and words, also for the terminal
_paper                    the paper's figures
_gradients                the figures and tables of the study of gradients
_doctor                   the doctor's readings over time
_truth_panels             a sweep's panels for the figures of `compare`
_wait_panels              the panels for longer waits, of a run and of a sweep
_drawing, _page           what they share
"""

from deferred_service.reports.pages._card_tables import (
    problems as problems,
    skill_table as skill_table,
    task_table as task_table,
)
from deferred_service.reports.pages._cards import card_files as card_files
from deferred_service.reports.pages._doctor import readings_figure as readings_figure
from deferred_service.reports.pages._drawing import save_png as save_png
from deferred_service.reports.pages._gradients import (
    study_tables as study_tables,
    write_study as write_study,
)
from deferred_service.reports.pages._paper import (
    numbers_table as numbers_table,
    write_paper as write_paper,
)
from deferred_service.reports.pages._replay import (
    REPLAY_FILES as REPLAY_FILES,
    replay_values as replay_values,
    results_table as results_table,
    write_replay as write_replay,
)
from deferred_service.reports.pages._replay_words import (
    assumptions as assumptions,
    overview as overview,
)
from deferred_service.reports.pages._report_files import write_files as write_files
from deferred_service.reports.pages._run_figure import run_figure as run_figure
from deferred_service.reports.pages._sweep import failures as failures, sweep_report as sweep_report
