"""The suite grades a learner on twelve tasks whose optimum is known.

Every learner gets the same tasks, seeds and budget, and scores from 0 to 100 on each of six skills.
"""

# The tasks are in `envs.tasks`.
#
# _protocol     seeds, budget and score
# _planning     what to run
# _grade        running that on the sweep, and reading its folder
# _referee      one run, from beside its process
# _running      a function or a recipe, inside that process
# _log          what the run has played
# _played       its gap as played
# _card         the scores of a learner's runs
# _notebook     a card as a notebook shows it
# _baselines    the stored ones
#
# `__all__` is public. The other names are for the rest of `deferred_service`.

from deferred_service.envs.tasks import TASKS
from deferred_service.suite._baselines import ABOUT as ABOUT, baseline_cards as baseline_cards
from deferred_service.suite._card import Card, RunScore, TaskScore, is_whole as is_whole
from deferred_service.suite._grade import (
    cards_of as cards_of,
    cards_together as cards_together,
    grade,
    is_grade as is_grade,
    run_grade as run_grade,
)
from deferred_service.suite._page import card_files as card_files
from deferred_service.suite._planning import chosen_tasks as chosen_tasks, grade_plan as grade_plan
from deferred_service.suite._protocol import STEPS as STEPS
from deferred_service.suite._tables import (
    problems as problems,
    skill_table as skill_table,
    task_table as task_table,
)

__all__ = ["TASKS", "Card", "RunScore", "TaskScore", "grade"]
