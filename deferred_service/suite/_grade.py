"""Grading a learner, as a sweep with another referee; and reading a grade's folder."""

import math
import shlex
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from deferred_service._support import (
    Notice,
    PathLike,
    borrowed_path,
    flag,
    locked,
    make_folder,
    reading,
)
from deferred_service.envs.tasks import TASKS
from deferred_service.experiments.sweep import (
    GRADE_FILE,
    Job,
    Options,
    Plan,
    PlannedLearner,
    Result,
    code_differs,
    labels_of,
    load_plan,
    load_result,
    run_sweep,
)
from deferred_service.harness import LearnerLike
from deferred_service.suite._baselines import baseline_scores
from deferred_service.suite._card import Card, card_of, run_score
from deferred_service.suite._planning import Names, chosen_tasks, grade_plan
from deferred_service.suite._protocol import PROTOCOL
from deferred_service.suite._referee import DISCRETE, GradeReferee

_MIXED = "its code changed between runs"


def grade(
    learner: LearnerLike,
    *,
    tasks: Names = None,
    skills: Names = None,
    seeds: int | Sequence[int] | None = None,
    steps: int | None = None,
    out: PathLike | None = None,
    name: str | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    redo: bool = False,
    keep: bool = False,
    progress: bool = False,
) -> Card:
    """Run a learner on the suite, and return its card.

    `learner` is a function of a task, as in a sweep; a name such as "ppo" or "module:function"; or
    a command as a list of words, in which `{env}`, `{seed}` and `{steps}` are filled in. Without
    `{env}`, every environment that the command makes is the task.

    `tasks` and `skills` choose a part of the suite. `seeds` is a count or a list, and `steps` the
    budget of a run. Only the protocol's own values give an overall score.

    With `out`, the runs are kept in that folder, and a second call does only what is missing. If
    the learner's code has changed since, `redo` runs it again and `keep` accepts the old runs.
    `name` is what the card calls the learner. `settings` are a function's `task.settings`, or
    changes to a recipe. `workers`, `scheduler` and `timeout` are as in a sweep.
    """
    options = Options.checked(
        workers,
        scheduler,
        timeout,
        flag("redo", redo),
        flag("keep", keep),
        flag("progress", progress),
    )
    with borrowed_path(), ExitStack() as undo:
        plan = grade_plan(learner, chosen_tasks(tasks, skills), seeds, steps, name, settings)
        if out is None:
            out = undo.enter_context(tempfile.TemporaryDirectory(prefix="deferred-service-grade-"))
        with locked(folder := make_folder(out, "grade")):
            run_grade(plan, folder, options)
            return cards_of(folder, plan)[0]


def run_grade(plan: Plan, folder: Path, options: Options) -> tuple[int, int, int]:
    """As `run_sweep`. The first failure on each task is told at once, as a grade takes long."""
    told = set[str]()

    def goes_on(job: Job, result: Result) -> bool:
        if not result.failure:
            return True
        is_hopeless = DISCRETE in result.failure
        if job.scenario_name not in told:
            rest = " No further run is started." if is_hopeless else ""
            text = f"{job.scenario_name}, seed {job.seed}, has no score: {result.failure}.{rest}"
            warnings.warn(text, Notice, stacklevel=1)
        told.add(job.scenario_name)
        return not is_hopeless

    if is_grade(folder):
        _stored_plan(folder)
    return run_sweep(plan, folder, options, GradeReferee, goes_on)


def is_grade(folder: Path) -> bool:
    return (folder / GRADE_FILE).exists()


def _stored_plan(folder: Path) -> Plan:
    plan = load_plan(folder, GRADE_FILE)
    with reading(folder / GRADE_FILE):
        known = all(job.scenario_name in TASKS for job in plan.jobs)
        if plan.protocol != PROTOCOL or not known:
            raise ValueError(
                f"it is a grade of protocol {plan.protocol}, and this release has the tasks of "
                f"protocol {PROTOCOL}; results of different protocols cannot be ranked together"
            )
    return plan


def cards_of(folder: Path, asked: Plan | None = None) -> list[Card]:
    """Return a card for each learner in a grade's folder: of all its runs, or those `asked` for."""
    by_learner: dict[str, list[Job]] = {}
    for job in (asked or _stored_plan(folder)).jobs:
        by_learner.setdefault(job.learner.name, []).append(job)
    return [_card(folder, jobs) for jobs in by_learner.values()]


def _card(folder: Path, jobs: Sequence[Job]) -> Card:
    learner, results = jobs[0].learner, [load_result(folder, job) for job in jobs]
    runs = list(map(run_score, jobs, results))
    if code_differs([each for each in results if each]):
        runs = [replace(run, warnings=(*run.warnings, _MIXED)) for run in runs]
    return card_of(learner.name, _described(learner), learner.budget, runs, baseline_scores())


def _described(learner: PlannedLearner) -> str:
    settings = ", ".join(f"{key}={value}" for key, value in (learner.settings or {}).items())
    what = learner.function or learner.algo or shlex.join(learner.command or ())
    return f"{what}: {settings}" if settings else what


def cards_together(folders: Sequence[Path], chosen: Sequence[str] | None) -> list[Card]:
    """Return the chosen learners' cards, the best first. Refuse any that ran other things."""
    for folder in folders:
        if not is_grade(folder):
            raise ValueError(
                f"there is no {folder / GRADE_FILE}, and a grade is ranked only beside other grades"
            )
    found = {folder: {card.learner: card for card in cards_of(folder)} for folder in folders}
    labels = labels_of(found, chosen).items()
    first, *rest = cards = [replace(found[at][name], learner=label) for (at, name), label in labels]
    for card in rest:
        for (what, one), other in zip(_ran(first).items(), _ran(card).values(), strict=True):
            if one != other:
                raise ValueError(
                    f"only grades with the same protocol can be ranked together: {first.learner} "
                    f"has the {what} {one}, and {card.learner} {other}. Grade both alike, which "
                    "reuses the runs in their folders, or choose with --learner"
                )
    return sorted(cards, key=lambda card: math.inf if card.score is None else -card.score)


def _ran(card: Card) -> dict[str, object]:
    return {"steps": card.steps, "seeds": card.seeds, "tasks": [each.task for each in card.tasks]}
