"""The suite grades a learner on twelve tasks whose optimum is known.

Every learner gets the same tasks, seeds and budget, and scores from 0 to 100 on each of six skills.
"""

# The tasks are in `envs.tasks`.
#
# _planning     what to run
# _grade        running that, and reading a `Card` from a grade's folder
# _job          one run
# _gap          its gap as played, from its log
# _scores       the protocol's seeds, budget and points; the scores of a learner's runs
# _baselines    the stored ones
# _tables       the tables and the words, for the terminal, a notebook and the page
# _page         the files of the report; `_figures` has its figures
#
# `__all__` is public. The other names are for the rest of `deferred_service`.

from deferred_service.envs.tasks import TASKS
from deferred_service.suite._baselines import baseline_cards as baseline_cards
from deferred_service.suite._gap import Unscored as Unscored, as_played as as_played
from deferred_service.suite._grade import (
    Card,
    cards_of as cards_of,
    cards_together as cards_together,
    grade,
    is_grade as is_grade,
    run_grade as run_grade,
)
from deferred_service.suite._page import card_files as card_files
from deferred_service.suite._planning import chosen_tasks as chosen_tasks, grade_plan as grade_plan
from deferred_service.suite._scores import (
    STEPS as STEPS,
    RunScore,
    TaskScore,
    points_for as points_for,
    scores_of as scores_of,
)
from deferred_service.suite._tables import (
    problems as problems,
    skill_table as skill_table,
    task_table as task_table,
)

__all__ = ["TASKS", "Card", "RunScore", "TaskScore", "grade"]
