"""A learner's card. A notebook shows the tables of its page."""

from dataclasses import dataclass

from deferred_service._support import html_table
from deferred_service.suite._scores import Scores
from deferred_service.suite._tables import problems, skill_table, task_table


@dataclass(frozen=True, kw_only=True)
class Card(Scores):
    """A learner's scores, as `grade` returns them. In a notebook they show as tables.

    A mean is `None` if one of its runs has no score. Intervals are at 95 %, over the seeds.

    Attributes:
        learner: The learner's name.
        description: The command, or the function or algorithm with its settings.
        score: The overall score, from 0 to 100. It is `None` unless the whole protocol ran.
        interval: The interval of `score`.
        skills: Each skill's score, by name.
        skill_intervals: Each skill's interval, by name.
        tasks: A `TaskScore` for each task.
        baselines: The overall score of each stored baseline, by name.
        protocol: The number of the protocol.
        steps: The budget of each run.
        seeds: The seeds that were run.
        runs: A `RunScore` for each task and seed.
    """

    def _repr_html_(self) -> str:
        skills, tasks = skill_table([self]), task_table([self])
        first = html_table(skills.header, skills.rows, skills.caption)
        return first + html_table(tasks.header, tasks.rows, tasks.caption, *problems([self]))
