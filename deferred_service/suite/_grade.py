"""Grading a learner, and reading its card from a grade's folder."""

import math
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from deferred_service._support import (
    Notice,
    PathLike,
    borrowed_path,
    flag,
    html_table,
    locked,
    make_folder,
)
from deferred_service.envs.tasks import TASKS
from deferred_service.runs import (
    Cause,
    LearnerLike,
    Outcome,
    Plan,
    PlannedRun,
    Result,
    RunOptions,
    Tally,
    code_of,
    files_differ,
    labels_of,
    load_outcome,
    load_plan,
    plan_file,
    run_plan,
)
from deferred_service.suite._baselines import baseline_scores
from deferred_service.suite._job import GradeJob
from deferred_service.suite._planning import Names, chosen_tasks, grade_plan
from deferred_service.suite._scores import PROTOCOL, Scores, run_score, scores_of
from deferred_service.suite._tables import problems, skill_table, task_table

_MIXED = "its code changed between runs"


@dataclass(frozen=True, kw_only=True)
class Card(Scores):
    """A learner's scores, as `grade` returns them. A notebook shows the tables of the page.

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
    """Train a learner on the suite's tasks, and score it from 0 to 100.

    The defaults are the full protocol: twelve tasks, the seeds 0 to 4, and 65,536 steps a run. Only
    the full protocol gives an overall score. A run that fails raises no exception: it gives a
    warning, and has no score.

    Args:
        learner: A function that takes a `Task`; a name such as `"ppo"` or `"module:function"`; or
            a command as a list of words. In a command, `"{env}"`, `"{seed}"` and `"{steps}"` are
            filled in for each run. Without `"{env}"`, every environment that the command makes is
            replaced by the task's. The learner must take continuous actions.
        tasks: The name of a task in `TASKS`, or several. All tasks are run if neither `tasks` nor
            `skills` is given.
        skills: The name of a skill, or several. Their tasks are run in addition to `tasks`.
        seeds: A number of seeds, which then count from 0, or a list of seeds.
        steps: The budget of each run, in environment steps. It must be at least 1,000.
        out: A folder that keeps the runs. A second call with the same folder does only the runs
            that are missing or have failed, and `deferred-service report` writes its page. By
            default nothing is kept.
        name: What the card calls the learner. The default is the name of its function, script or
            algorithm.
        settings: A function's `task.settings`, or hyperparameters to change in a built-in learner.
            The values must fit in JSON. A command takes none.
        workers: The number of runs at a time on this machine. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on its cluster. This needs the `cluster`
            extra.
        timeout: The seconds after which a run is stopped and counts as failed. By default there is
            no limit.
        redo: Whether to repeat the runs in `out` that were made before the learner's code changed.
        keep: Whether to accept those runs instead.
        progress: Whether to show a progress bar.

    Returns:
        A `Card` with the scores overall, by skill, by task and by run.

    Raises:
        ValueError: If `out` holds runs of this learner with other settings, or with earlier code
            and neither `redo` nor `keep` is set.

    Example:
        This learner does not learn. It always plays the logit −1, which defers about a quarter.

        >>> from deferred_service.suite import grade
        >>> def learn(task):
        ...     env = task.make_env()
        ...     env.reset()
        ...     for _ in range(task.steps):
        ...         _, _, terminated, truncated, _ = env.step([-1.0])
        ...         if terminated or truncated:
        ...             env.reset()
        >>> card = grade(learn, tasks="basic", seeds=1, steps=4_000)
        >>> print(f"gap {card.tasks[0].gap:.1%}, score {card.skills['basics']:.0f}")
        gap 0.7%, score 44
        >>> card.score is None  # only the full protocol has an overall score
        True
    """
    options = RunOptions.checked(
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


def run_grade(plan: Plan, folder: Path, options: RunOptions) -> Tally:
    """Make the runs that are missing. The first failure on each task is told at once."""
    learner, told = plan.runs[0].learner, set[str]()
    code = code_of(learner, apart=True)

    def job_for(run: PlannedRun) -> GradeJob:
        return GradeJob(
            learner=run.learner,
            seed=run.seed,
            code=code,
            timeout=options.timeout,
            task_name=run.scenario_name,
        )

    def goes_on(run: PlannedRun, outcome: Outcome) -> bool:
        if isinstance(outcome, Result):
            return True
        is_hopeless = outcome.cause is Cause.DISCRETE_ACTIONS  # on every other task too
        if run.scenario_name not in told:
            rest = " No further run is started." if is_hopeless else ""
            text = f"{run.scenario_name}, seed {run.seed}, has no score: {outcome.message}.{rest}"
            warnings.warn(text, Notice, stacklevel=1)
        told.add(run.scenario_name)
        return not is_hopeless

    if is_grade(folder):
        _stored_plan(folder)
    return run_plan(plan, folder, options, {learner.name: code}, job_for, goes_on)


def is_grade(folder: Path) -> bool:
    return plan_file(folder, "grade").exists()


def _stored_plan(folder: Path) -> Plan:
    plan = load_plan(folder, "grade")
    if plan.protocol != PROTOCOL or not all(run.scenario_name in TASKS for run in plan.runs):
        raise ValueError(
            f"{plan_file(folder, 'grade')}: it is a grade of protocol {plan.protocol}, and this "
            f"release has the tasks of protocol {PROTOCOL}; results of different protocols cannot "
            "be ranked together"
        )
    return plan


def cards_of(folder: Path, asked: Plan | None = None) -> list[Card]:
    """Return a card for each learner in a grade's folder: of all its runs, or those `asked` for."""
    stored, by_learner = _stored_plan(folder), dict[str, list[PlannedRun]]()
    for run in stored.runs:
        by_learner.setdefault(run.learner.name, []).append(run)
    if asked:
        keys, name = {run.key for run in asked.runs}, asked.runs[0].learner.name
        by_learner = {name: [run for run in by_learner[name] if run.key in keys]}
    return [_card(folder, runs, stored.kept.get(name, {})) for name, runs in by_learner.items()]


def _card(folder: Path, planned: Sequence[PlannedRun], kept: Mapping[str, str]) -> Card:
    learner, outcomes = planned[0].learner, [load_outcome(folder, run) for run in planned]
    runs = list(map(run_score, planned, outcomes))
    if files_differ([each for each in outcomes if isinstance(each, Result)], kept):
        runs = [replace(run, warnings=(*run.warnings, _MIXED)) for run in runs]
    found = scores_of(learner.name, learner.description, learner.budget, runs, baseline_scores())
    return Card(**vars(found))


def cards_together(folders: Sequence[Path], chosen: Sequence[str] | None) -> list[Card]:
    """Return the chosen learners' cards, the best first. Refuse any that ran other things."""
    for folder in folders:
        if not is_grade(folder):
            raise ValueError(
                f"{folder} holds no grade (it has no grade.json), and a grade can be ranked only "
                "beside other grades"
            )
    found = {folder: {card.learner: card for card in cards_of(folder)} for folder in folders}
    labels = labels_of(found, chosen).items()
    first, *rest = cards = [replace(found[at][name], learner=label) for (at, name), label in labels]
    for card in rest:
        for (what, one), other in zip(_ran(first).items(), _ran(card).values(), strict=True):
            if one != other:
                raise ValueError(
                    f"only grades with the same protocol can be ranked together: {first.learner} "
                    f"has the {what} {one}, and {card.learner} has {other}. Grade both again with "
                    f"the same {what} (finished runs are reused), or leave one out with --learner"
                )
    return sorted(cards, key=lambda card: math.inf if card.score is None else -card.score)


def _ran(card: Card) -> dict[str, object]:
    return {"steps": card.steps, "seeds": card.seeds, "tasks": [each.task for each in card.tasks]}
