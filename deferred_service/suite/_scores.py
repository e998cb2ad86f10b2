"""The protocol, and the scores of a learner's runs: by task, by skill and overall.

    score = 100 · log(start gap / gap) / log(1000), clipped to 0 … 100

So 33 points are ten times closer. A share of the saving would not do: a constant action gets 0.956
of it on `basic`.

A task's and a skill's score are means over runs, and the overall score is the mean over skills.
Runs of one seed may share their luck, so an interval is Student's, over each seed's own mean.
"""

import math
from collections.abc import Collection, Iterable, Sequence, Sized
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from deferred_service._support import student_mean
from deferred_service.envs.tasks import TASKS, SuiteTask
from deferred_service.evaluation import Bounds, Score
from deferred_service.model import Floats
from deferred_service.runs import Outcome, PlannedRun, Result

PROTOCOL = 1  # other tasks, seeds, steps or scoring need a new number
SEEDS = (0, 1, 2, 3, 4)
STEPS = 65_536
_RANGE = 1_000


@dataclass(frozen=True, kw_only=True)
class RunScore:
    """The score of one run of a grade. What the run does not have is `None`.

    Attributes:
        task: The task's name.
        seed: The run's seed.
        score: The score, from 0 to 100.
        gap: The gap of the actions that were played in the last quarter of the run. It is sampled.
        error: The standard error of `gap`.
        gap_bounds: The 95 % bounds of `gap`, which include the uncertainty of the optimum.
        gap_without_noise: The sampled gap of the policy that the learner returned, if it gave one.
        error_without_noise: The standard error of `gap_without_noise`.
        curve: The learning curve, as pairs of steps and gap.
        failure: Why the run has no score. A run that has not been made yet has no failure either.
        warnings: The text of the run's warnings.
    """

    task: str
    seed: int
    score: float | None = None
    gap: float | None = None
    error: float | None = None
    gap_bounds: Bounds | None = None
    gap_without_noise: float | None = None
    error_without_noise: float | None = None
    curve: tuple[tuple[int, float], ...] = field(default=(), repr=False)
    failure: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class TaskScore:
    """The means over a task's runs. Each is `None` unless every run has it.

    Attributes:
        task: The task's name.
        skill: The skill that the task tests.
        score: The mean score, from 0 to 100.
        interval: The 95 % interval of `score`, from the spread between seeds.
        gap: The mean gap as played.
        error: The standard error of `gap`, from sampling alone.
        gap_without_noise: The mean gap of the policies that the learner returned.
        error_without_noise: The standard error of `gap_without_noise`.
    """

    task: str
    skill: str
    score: float | None
    interval: Bounds | None
    gap: float | None
    error: float | None
    gap_without_noise: float | None
    error_without_noise: float | None


@dataclass(frozen=True, kw_only=True)
class Scores:
    """The fields of a `Card`, which describes them. The baselines have them too."""

    learner: str
    description: str
    score: float | None
    interval: Bounds | None
    skills: dict[str, float | None]
    skill_intervals: dict[str, Bounds | None]
    tasks: list[TaskScore]
    baselines: dict[str, float]
    protocol: int
    steps: int
    seeds: list[int]
    runs: list[RunScore] = field(repr=False)

    def scores(self) -> Floats:
        """Return the scores in the form that rliable takes.

        Returns:
            An array with a row for each seed and a column for each task. A missing score is NaN.
        """
        found = {(run.seed, run.task): run.score for run in self.runs}
        rows = [[found.get((seed, each.task)) for each in self.tasks] for seed in self.seeds]
        return np.array(rows, float)


def points_for(task: SuiteTask, gap: float) -> float:
    """A sampled gap may be 0 or less, and then scores 100."""
    closer = task.start_gap / max(gap, task.start_gap / _RANGE)
    return min(100.0, max(0.0, 100 * math.log(closer) / math.log(_RANGE)))


def run_score(run: PlannedRun, outcome: Outcome | None) -> RunScore:
    """Return a stored outcome with its points. A card's errors are those of gaps, not of costs."""
    task = TASKS[run.scenario_name]
    if not isinstance(outcome, Result):
        return RunScore(task=task.name, seed=run.seed, failure=outcome.message if outcome else None)
    played, plain = outcome.score, outcome.without_noise
    return RunScore(
        task=task.name,
        seed=run.seed,
        score=points_for(task, played.gap),
        gap=played.gap,
        error=_error_of_gap(played),
        gap_bounds=played.bounds,
        gap_without_noise=plain.gap if plain else None,
        error_without_noise=_error_of_gap(plain) if plain else None,
        curve=tuple((point.steps, point.gap) for point in outcome.history),
        warnings=tuple(outcome.warnings),
    )


def _error_of_gap(score: Score) -> float | None:
    return None if score.error is None else score.error / score.optimal_cost


def is_whole(steps: int, seeds: Sequence[int], tasks: Sized) -> bool:
    """Return whether these are the protocol's own."""
    return (steps, tuple(seeds), len(tasks)) == (STEPS, SEEDS, len(TASKS))


def scores_of(
    learner: str,
    description: str,
    steps: int,
    runs: Collection[RunScore],
    baselines: dict[str, float],
) -> Scores:
    """Gather runs. A task and a seed that have no run together count as one without a score."""
    seeds, given = sorted({run.seed for run in runs}), {(run.task, run.seed): run for run in runs}
    by_task = {
        name: [given.get((name, seed)) or RunScore(task=name, seed=seed) for seed in seeds]
        for name in TASKS
        if any(run.task == name for run in runs)
    }
    by_skill: dict[str, list[list[float | None]]] = {}
    for name, own in by_task.items():
        by_skill.setdefault(TASKS[name].skill, []).append([run.score for run in own])
    skills = {skill: _by_seed(rows) for skill, rows in by_skill.items()}
    overall = _by_seed(skills.values()) if is_whole(steps, seeds, by_task) else [None]
    return Scores(
        learner=learner,
        description=description,
        score=_mean(overall),
        interval=_interval(overall),
        skills={skill: _mean(each) for skill, each in skills.items()},
        skill_intervals={skill: _interval(each) for skill, each in skills.items()},
        tasks=list(map(_task_score, by_task.values())),
        baselines=baselines,
        protocol=PROTOCOL,
        steps=steps,
        seeds=seeds,
        runs=[run for own in by_task.values() for run in own],
    )


def _task_score(runs: Sequence[RunScore]) -> TaskScore:
    """Each run has demand of its own, so their errors are independent."""
    scores = [run.score for run in runs]
    return TaskScore(
        task=runs[0].task,
        skill=TASKS[runs[0].task].skill,
        score=_mean(scores),
        interval=_interval(scores),
        gap=_mean([run.gap for run in runs]),
        error=_error_of_mean([run.error for run in runs]),
        gap_without_noise=_mean([run.gap_without_noise for run in runs]),
        error_without_noise=_error_of_mean([run.error_without_noise for run in runs]),
    )


def _by_seed(rows: Iterable[Sequence[float | None]]) -> list[float | None]:
    return [_mean(column) for column in zip(*rows, strict=True)]


def _whole(values: Sequence[float | None]) -> list[float]:
    """Return the values, or none of them if one is missing: a mean of the rest would flatter."""
    return [] if None in values else [each for each in values if each is not None]


def _mean(values: Sequence[float | None]) -> float | None:
    return fmean(known) if (known := _whole(values)) else None


def _error_of_mean(errors: Sequence[float | None]) -> float | None:
    return math.hypot(*known) / len(known) if (known := _whole(errors)) else None


def _interval(scores: Sequence[float | None]) -> Bounds | None:
    if len(known := _whole(scores)) < 2:
        return None
    half = student_mean(known).margin
    return max(0.0, fmean(known) - half), min(100.0, fmean(known) + half)
