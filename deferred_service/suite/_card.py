"""A learner's card: the scores of its runs, by task, by skill and overall.

A task's and a skill's score are means over runs, and the overall score is the mean over skills.
Runs of one seed may share their luck, so an interval is Student's, over each seed's own mean.
"""

import math
from collections.abc import Collection, Iterable, Sequence, Sized
from dataclasses import dataclass, field
from statistics import fmean, stdev

import numpy as np
from scipy.stats import t as student

from deferred_service.envs.tasks import TASKS
from deferred_service.model import Floats
from deferred_service.suite._protocol import PROTOCOL, SEEDS, STEPS, score_of
from deferred_service.sweeps import Job, Result

Interval = tuple[float, float]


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
    gap_bounds: Interval | None = None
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
    interval: Interval | None
    gap: float | None
    error: float | None
    gap_without_noise: float | None
    error_without_noise: float | None


@dataclass(frozen=True, kw_only=True)
class Card:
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

    learner: str
    description: str
    score: float | None
    interval: Interval | None
    skills: dict[str, float | None]
    skill_intervals: dict[str, Interval | None]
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

    def _repr_html_(self) -> str:
        from deferred_service.suite._notebook import card_html  # which imports this module

        return card_html(self)


def run_score(job: Job, result: Result | None) -> RunScore:
    """Return a stored result with its score."""
    task = TASKS[job.scenario_name]
    if result is None or result.failure:
        return RunScore(task=task.name, seed=job.seed, failure=result.failure if result else None)
    plain, plain_error = result.without_noise or (None, None)
    return RunScore(
        task=task.name,
        seed=job.seed,
        score=score_of(task, result.gap),
        gap=result.gap,
        error=result.error / result.optimal_cost,
        gap_bounds=result.gap_bounds,
        gap_without_noise=plain,
        error_without_noise=plain_error,
        curve=tuple((point.steps, point.gap) for point in result.history),
        warnings=tuple(result.warnings),
    )


def is_whole(steps: int, seeds: Sequence[int], tasks: Sized) -> bool:
    """Return whether these are the protocol's own."""
    return (steps, tuple(seeds), len(tasks)) == (STEPS, SEEDS, len(TASKS))


def card_of(
    learner: str,
    description: str,
    steps: int,
    runs: Collection[RunScore],
    baselines: dict[str, float],
) -> Card:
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
    return Card(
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


def _interval(scores: Sequence[float | None]) -> Interval | None:
    if (count := len(known := _whole(scores))) < 2:
        return None
    half = float(student.ppf(0.975, count - 1)) * stdev(known) / math.sqrt(count)
    return max(0.0, fmean(known) - half), min(100.0, fmean(known) + half)
