"""The tables and the words of a grade's cards."""

from collections.abc import Sequence
from dataclasses import replace

from deferred_service._support import gap_cell, percent, score_cell
from deferred_service.envs.tasks import TASKS
from deferred_service.pages import Table, table_of
from deferred_service.suite._baselines import ABOUT, baseline_cards
from deferred_service.suite._scores import STEPS, Scores, is_whole

ADVICE = {
    "basics": "A low score means that the learner is slow even on the plain task, or keeps "
    "exploring widely: let the noise and the learning rate shrink, and try deferred-service "
    "doctor.",
    "delay": "A score well below that on basics means that late rewards do not reach the actions "
    "that earned them: try longer rollouts, a GAE lambda near 1, or n-step returns.",
    "memory": "A score well below that on basics means that the learner cannot use what it saw a "
    "few steps ago: stack the last observations, or try a recurrent policy.",
    "size": "A score well below that on basics means that the learner gets worse as observations "
    "and actions grow: try a lower learning rate, larger batches, or deriving the action's entries"
    " from fewer numbers.",
    "scale": "A score well below that on basics means that learning depends on the units of "
    "observations and rewards: normalise both by running statistics.",
    "noise": "A score well below that on basics means that noisy rewards, or rare outliers, throw"
    " the learner off: clip rewards or gradients, or try a Huber loss for the critic.",
}
SCALE = (
    "A learner scores 0 if it is no better than one that learns nothing. Each tenfold cut in the "
    "gap adds 33 points, up to 100. Brackets hold the 95 % interval over the seeds."
)
SAMPLED = (
    "A gap is cost / optimal cost - 1. The gap as played is that of the actions in the last "
    "quarter of training, exploration included. Gaps are sampled, and are means over the seeds. "
    "The standard error after ± leaves out the differences between seeds."
)
_LABELS = {
    "ppo-stock": "stock PPO",
    "a2c-stock": "stock A2C",
    "ppo": "tuned PPO",
    "sac": "tuned SAC",
    "td3": "tuned TD3",
}


def with_baselines(cards: Sequence[Scores]) -> list[Scores]:
    """Return the cards, and then the baselines' on the same tasks, each under a name of its own."""
    every = list(cards)
    for card in baseline_cards([each.task for each in cards[0].tasks]):
        label = _LABELS[card.learner]
        while any(label == each.learner for each in every):
            label += "'"
        every.append(replace(card, learner=label))
    return every


def protocol_words(card: Scores) -> str:
    seeds = ", ".join(map(str, card.seeds))
    name = "Protocol" if is_whole(card.steps, card.seeds, card.tasks) else "Not the full protocol"
    return (
        f"{name} {card.protocol}: {len(card.tasks)} of {len(TASKS)} tasks, {card.steps:,} steps "
        f"a run, seed{'s' * (len(card.seeds) > 1)} {seeds}."
    )


def baseline_words(card: Scores) -> str:
    other = f" They had {STEPS:,} steps, so the comparison is not like for like."
    return f"The baselines ran on the same tasks, with five seeds. {ABOUT}" + other * (
        card.steps != STEPS
    )


def _spread(card: Scores, task: str) -> str:
    gaps = [100 * run.gap for run in card.runs if run.task == task and run.gap is not None]
    return f"{min(gaps):z.2f} to {max(gaps):z.2f} %" if len(gaps) > 1 else "–"


def skill_table(cards: Sequence[Scores]) -> Table:
    """Return a row for each skill, and a column for each learner and baseline."""
    every = with_baselines(cards)
    rows = [
        [skill, *(score_cell(each.skills[skill], each.skill_intervals[skill]) for each in every)]
        for skill in cards[0].skills
    ]
    caption = [protocol_words(cards[0]), SCALE, baseline_words(cards[0])]
    if any(each.score is not None for each in cards):
        rows.append(["overall", *(score_cell(each.score, each.interval) for each in every)])
    else:
        needs = f"all {len(TASKS)} tasks, with seeds 0 to 4 and {STEPS:,} steps a run"
        caption.insert(1, f"There is no overall score, as that needs a score on {needs}.")
    header = ["skill", *(each.learner for each in every)]
    return Table(header, rows, "l" + "r" * len(every), "\n".join(caption))


def task_table(cards: Sequence[Scores], skill: str | None = None) -> Table:
    """Return a row for each task and learner. A column that would say nothing is left out."""
    rows = [
        {
            "task": each.task,
            "skill": each.skill,
            "learner": card.learner,
            "score": score_cell(each.score, each.interval),
            "gap as played": gap_cell(each.gap, each.error),
            "gap that scores 0": percent(TASKS[each.task].start_gap, 1),
            "its seeds": _spread(card, each.task),
            "without noise": gap_cell(each.gap_without_noise, each.error_without_noise),
            "note": _note(card, each.task),
        }
        for scores in zip(*(card.tasks for card in cards), strict=True)
        for card, each in zip(cards, scores, strict=True)
        if skill in (None, each.skill)
    ]
    empty = {"learner": cards[0].learner, "its seeds": "–", "without noise": "–", "note": ""}
    empty |= {"skill": skill} if skill else {}
    header = [key for key in rows[0] if any(row[key] != empty.get(key) for row in rows)]
    return table_of([{key: row[key] for key in header} for row in rows], "" if skill else SAMPLED)


def _note(card: Scores, task: str) -> str:
    runs = [run for run in card.runs if run.task == task]
    counts = {
        "failed": sum(bool(run.failure) for run in runs),
        "not run": sum(run.gap is None and not run.failure for run in runs),
        "with warnings": sum(bool(run.warnings) for run in runs),
    }
    return "; ".join(f"{count} {what}" for what, count in counts.items() if count)


def problems(cards: Sequence[Scores]) -> list[str]:
    """Return a line for each failure and warning, with the runs that have it."""
    runs: dict[tuple[str, str], list[str]] = {}
    for card in cards:
        for run in card.runs:
            for text in [f"no score: {run.failure}"] if run.failure else run.warnings:
                runs.setdefault((card.learner, text), []).append(f"{run.task}, seed {run.seed}")
    return [
        f"{learner} on {first}{f' and {len(more)} more' if more else ''}: {text}"
        for (learner, text), (first, *more) in runs.items()
    ]
