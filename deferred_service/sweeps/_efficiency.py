"""How quickly each learner gets near the optimum, and how often it beats another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, permutations
from statistics import median_low

import numpy as np

from deferred_service.evaluation import CurvePoint
from deferred_service.sweeps._files import Result
from deferred_service.sweeps._statistics import chance_of_lower, interval, iqm
from deferred_service.sweeps._summary import Summary

TARGETS = 0.01, 0.001  # gaps
# Checkpoints after the start, for a mean over training. With fewer, the straight lines between them
# would say little about the curve.
_FEWEST_POINTS = 3


@dataclass(frozen=True, kw_only=True)
class Reach:
    """The steps to a gap: the interquartile mean and its interval. Infinite: not within the run."""

    gap: float
    runs: int  # that reached it
    steps: float
    interval: tuple[float, float] | None


@dataclass(frozen=True, kw_only=True)
class Efficiency:
    scenario: str
    learner: str
    method: str  # "rollout" if the gaps are sampled
    runs: int
    checkpoints: int  # of the median run
    steps: int  # the most that a run took
    reach: list[Reach]  # one for each of `TARGETS`
    mean_gap: float | None
    mean_gap_interval: tuple[float, float] | None


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The probability that a run of `learner` ends with a lower gap than a run of `other`."""

    scenario: str
    learner: str
    other: str
    method: str
    probability: float
    low: float | None
    high: float | None


def steps_to(history: Sequence[CurvePoint], gap: float) -> float:
    """Return the first checkpoint within `gap`. A sampled one must be so by its upper bound."""
    within = [p.steps for p in history if (p.gap_bounds[1] if p.gap_bounds else p.gap) <= gap]
    return within[0] if within else math.inf


def mean_gap(history: Sequence[CurvePoint], never: float) -> float | None:
    """Return ∫ gap d(steps) / steps, with straight lines between the checkpoints.

    A curve with no point at step 0 starts from `never`, the gap of never deferring: leaving out
    the start would flatter the learner that records late.
    """
    if sum(point.steps > 0 for point in history) < _FEWEST_POINTS:
        return None
    start = [(0, never)] if history[0].steps > 0 else []
    steps, gaps = np.array(start + [(point.steps, point.gap) for point in history]).T
    return float(np.trapezoid(gaps, steps) / steps[-1])


def efficiencies(summary: Summary) -> list[Efficiency]:
    """Leave out a learner whose steps were not all counted."""
    return [
        _efficiency(scenario, learner, runs, summary.baselines[scenario]["never"].gap)
        for scenario in summary.scenarios
        for learner in summary.learners
        if (runs := summary.finished(scenario, learner)) and all(run.steps for run in runs)
    ]


def _efficiency(scenario: str, learner: str, runs: Sequence[Result], never: float) -> Efficiency:
    """Sum up one learner's curves on one scenario. `never` is the gap of never deferring."""
    reach = []
    for gap in TARGETS:
        steps = [steps_to(run.history, gap) for run in runs]
        count = sum(map(math.isfinite, steps))
        reach.append(Reach(gap=gap, runs=count, steps=iqm(steps), interval=interval([steps])))
    means = [each for run in runs if (each := mean_gap(run.history, never)) is not None]
    return Efficiency(
        scenario=scenario,
        learner=learner,
        method=_method(runs),
        runs=len(runs),
        checkpoints=median_low(len(run.history) for run in runs),
        steps=max(run.steps for run in runs),
        reach=reach,
        mean_gap=iqm(means) if len(means) == len(runs) else None,
        mean_gap_interval=interval([means]) if len(means) == len(runs) else None,
    )


def comparisons(summary: Summary) -> list[Comparison]:
    """Compare each pair on each scenario, and over all if there are several."""
    groups = {name: [name] for name in summary.scenarios}
    if len(groups) > 1:
        groups[summary.overall_name] = list(summary.scenarios)
    found = []
    for group, scenarios in groups.items():
        runs = {each: [summary.finished(s, each) for s in scenarios] for each in summary.learners}
        gaps = {k: [[run.gap for run in each] for each in v] for k, v in runs.items() if all(v)}
        for one, other in permutations(gaps, 2):
            probability, ends = chance_of_lower(gaps[one], gaps[other])
            low, high = ends or (None, None)
            found.append(
                Comparison(
                    scenario=group,
                    learner=one,
                    other=other,
                    method=_method(list(chain(*runs[one], *runs[other]))),
                    probability=probability,
                    low=low,
                    high=high,
                )
            )
    return found


def _method(runs: Sequence[Result]) -> str:
    return "rollout" if any(point.gap_bounds for run in runs for point in run.history) else "exact"
