"""How quickly each learner gets near the optimum, and how often it beats another."""

import math
from collections.abc import Sequence
from itertools import chain, permutations
from statistics import median_low
from typing import Any

import numpy as np

from deferred_service.evaluation import CurvePoint
from deferred_service.runs import Result
from deferred_service.sweeps._statistics import chance_of_lower, interval, iqm
from deferred_service.sweeps._summary import Summary

TARGETS = 0.01, 0.001  # gaps
# Checkpoints after the start, for a mean over training. With fewer, the straight lines between them
# would say little about the curve.
_FEWEST_POINTS = 3

Record = dict[str, Any]  # flat, for CSV and JSON. What is unknown or never reached is None.


def steps_to(history: Sequence[CurvePoint], gap: float) -> float:
    """Return the first checkpoint within `gap`. A sampled one must be so by its upper bound."""
    within = [p.steps for p in history if p.score.span[1] <= gap]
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


def efficiencies(summary: Summary) -> list[Record]:
    """Leave out a learner whose steps were not all counted."""
    return [
        _efficiency(scenario, learner, runs, summary.baselines[scenario]["never"].gap)
        for scenario in summary.scenarios
        for learner in summary.learners
        if (runs := summary.finished(scenario, learner)) and all(run.steps for run in runs)
    ]


def target_key(gap: float) -> str:
    return f"to_{100 * gap:g}_percent".replace(".", "_")


def _efficiency(scenario: str, learner: str, runs: Sequence[Result], never: float) -> Record:
    """Sum up one learner's curves on one scenario. `never` is the gap of never deferring."""
    record = {
        "scenario": scenario,
        "learner": learner,
        "method": _method(runs),
        "runs": len(runs),
        "checkpoints": median_low(len(run.history) for run in runs),
        "steps": max(run.steps for run in runs),
    }
    means = [each for run in runs if (each := mean_gap(run.history, never)) is not None]
    record |= _with_interval("mean_gap", means if len(means) == len(runs) else [math.inf])
    for gap in TARGETS:
        steps = [steps_to(run.history, gap) for run in runs]
        record |= _with_interval(f"steps_{target_key(gap)}", steps)
        record[f"runs_{target_key(gap)}"] = sum(map(math.isfinite, steps))
    return record


def _with_interval(key: str, values: Sequence[float]) -> Record:
    """Return the interquartile mean and the ends of its interval."""
    low, high = interval([values]) or (math.inf, math.inf)
    found = {key: iqm(values), f"{key}_low": low, f"{key}_high": high}
    return {name: each if math.isfinite(each) else None for name, each in found.items()}


def comparisons(summary: Summary) -> list[Record]:
    """Return the probability that a run of one learner ends with a lower gap than another's.

    Each pair is compared on each scenario, and over all if there are several.
    """
    groups = {name: [name] for name in summary.scenarios}
    if len(groups) > 1:
        groups[summary.overall_name] = list(summary.scenarios)
    found = []
    for group, scenarios in groups.items():
        runs = {each: [summary.finished(s, each) for s in scenarios] for each in summary.learners}
        gaps = {
            learner: [[run.score.gap for run in stratum] for stratum in strata]
            for learner, strata in runs.items()
            if all(strata)
        }
        for one, other in permutations(gaps, 2):
            probability, ends = chance_of_lower(gaps[one], gaps[other])
            low, high = ends or (None, None)
            method = _method(list(chain(*runs[one], *runs[other])))
            pair = {"scenario": group, "learner": one, "other": other, "method": method}
            found.append(pair | {"probability": probability, "low": low, "high": high})
    return found


def _method(runs: Sequence[Result]) -> str:
    return "rollout" if any(p.score.bounds for run in runs for p in run.history) else "exact"
