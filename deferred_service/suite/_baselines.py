"""The stored baselines. `python -m deferred_service.suite` makes them anew."""

import json
from collections.abc import Collection, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from deferred_service._support import versions
from deferred_service.envs.tasks import TASKS
from deferred_service.suite._scores import PROTOCOL, STEPS, RunScore, Scores, points_for, scores_of

FILE = Path(__file__).with_name("baselines.json")
LEARNERS = "ppo-stock", "a2c-stock", "ppo", "sac", "td3"
ABOUT = (
    "The stock ones use Stable-Baselines3's defaults. The tuned ones use this package's "
    "hyperparameters, but without centred rewards and other aids that they were tuned with. "
    "Their exploration counts too, which is why TD3, with its fixed noise, scores so low."
)


@cache
def _stored() -> dict[str, list[RunScore]]:
    learners = json.loads(FILE.read_text())["learners"]
    return {name: list(map(_run, runs)) for name, runs in learners.items()}


def _run(stored: dict[str, Any]) -> RunScore:
    curve = tuple(map(tuple, stored.pop("curve")))
    return RunScore(**stored, curve=curve, score=points_for(TASKS[stored["task"]], stored["gap"]))


def baseline_cards(tasks: Collection[str] = TASKS) -> list[Scores]:
    """Return their cards on these tasks, with the protocol's seeds and steps."""
    return [
        scores_of(name, name, STEPS, [run for run in runs if run.task in tasks], {})
        for name, runs in _stored().items()
    ]


def baseline_scores() -> dict[str, float]:
    return {card.learner: card.score for card in baseline_cards() if card.score is not None}


def as_stored(cards: Iterable[Scores]) -> str:
    """Return the file's text, with a line a run. Seven decimals are far below any gap's error."""
    kept = "task", "seed", "gap", "error", "gap_without_noise", "error_without_noise", "curve"

    def line(run: RunScore) -> str:
        text = json.dumps({key: getattr(run, key) for key in kept})
        return json.dumps(json.loads(text, parse_float=lambda each: round(float(each), 7)))

    lists = (
        f"{json.dumps(card.learner)}: [\n" + ",\n".join(map(line, card.runs)) + "]"
        for card in cards
    )
    head = f'"protocol": {PROTOCOL}, "versions": {json.dumps(versions())}'
    return "{" + head + ', "learners": {\n' + ",\n".join(lists) + "}}\n"
