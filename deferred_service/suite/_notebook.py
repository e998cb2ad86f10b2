"""A card as a notebook shows it."""

from deferred_service._support import gap_cell, html_table, score_cell
from deferred_service.suite._baselines import baseline_cards
from deferred_service.suite._card import Card
from deferred_service.suite._protocol import STEPS


def card_html(card: Card) -> str:
    """Return the skills beside the baselines', then the tasks, then what went wrong."""
    baselines = baseline_cards([task.task for task in card.tasks])
    skills = [_skill_row(card.learner, card)]
    skills += [_skill_row(f"baseline {each.learner}", each) for each in baselines]
    scale = (
        f"Scores run from 0 to 100. Your runs had {card.steps:,} steps and the seeds {card.seeds}. "
        f"The baselines had {STEPS:,} steps and five seeds."
    )
    tasks = [
        [
            each.task,
            score_cell(each.score, each.interval),
            gap_cell(each.gap, each.error),
            gap_cell(each.gap_without_noise, each.error_without_noise),
        ]
        for each in card.tasks
    ]
    problems = [
        f"{run.task}, seed {run.seed}: {text}"
        for run in card.runs
        for text in filter(None, (run.failure, *run.warnings))
    ]
    header = ["task", "score", "sampled gap as played", "sampled gap without noise"]
    first = html_table(["learner", "overall", *card.skills], skills, scale)
    return first + html_table(header, tasks, *problems)


def _skill_row(name: str, card: Card) -> list[str]:
    skills = [score_cell(card.skills[skill], card.skill_intervals[skill]) for skill in card.skills]
    return [name, score_cell(card.score, card.interval), *skills]
