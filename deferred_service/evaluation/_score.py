"""The one way to a score: a policy and a scenario in; cost, gap, bounds and method out.

Training, sweeps and commands all call `score`, and none of them chooses a method.
"""

import warnings
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from deferred_service.baselines import (
    NamedAdaptive,
    NamedPlugIn,
    baseline,
    expected_plug_in_cost,
    note_on,
)
from deferred_service.evaluation._gap import gap_bounds_of, gap_of, saving_of
from deferred_service.evaluation._rollout import rollout_quietly
from deferred_service.evaluation.exact import Evaluation, evaluate_quietly
from deferred_service.model import PolicyLike, Scenario, arrays_of
from deferred_service.solver import solve

_RUNS, _SLOTS = 10, 10_000  # of a sampled score
_STUDENT_T = 2.2622  # standard errors in half a 95 % interval, for ten runs
_SUM_ROUNDING = 1e-12  # relative, of a sum over the binomial law


@dataclass(frozen=True, kw_only=True)
class Score:
    cost: float
    optimal_cost: float
    gap: float
    saving: float | None
    error: float  # numerical; for a rollout, the standard error
    note: str  # what every table must say beside it
    method: str  # "exact" or "rollout"
    gap_bounds: tuple[float, float]  # for a rollout, a 95 % interval
    doubts: tuple[str, ...] = field(default=(), repr=False)  # the text of warnings
    by_state: Evaluation | None = field(default=None, repr=False)  # where the method gives it

    def to_dict(self) -> dict[str, Any]:
        """Return what commands print as JSON."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}


def score(
    policy: PolicyLike,
    scenario: Scenario,
    *,
    slots: int | None = None,
    seed: int = 0,
    quiet: bool = False,
) -> Score:
    """Score a policy exactly where that can be done.

    It is sampled if `slots` asks for runs of that length, or if it is a baseline with memory. Any
    other policy with memory or noise is refused. If `quiet`, doubts are returned without a warning.
    """
    if slots is None and isinstance(policy, NamedPlugIn) and _has_expectation(scenario):
        result = _plug_in_expectation(policy.samples, scenario)
    elif slots is not None or isinstance(policy, NamedPlugIn | NamedAdaptive):
        result = _sampled(policy, scenario, _SLOTS if slots is None else slots, seed)
    else:
        result = _exact(policy, scenario)
    for doubt in () if quiet else result.doubts:
        warnings.warn(doubt, stacklevel=2)
    return result


def baseline_scores(scenario: Scenario) -> dict[str, Score]:
    """Return the scores that stand beside every agent: those that need no sampling."""
    plug_in = ["plug-in"] if _has_expectation(scenario) else []
    names = "optimal", "nash", *plug_in, "constant", "never"
    return {name: score(baseline(name, scenario), scenario) for name in names}


def _exact(policy: PolicyLike, scenario: Scenario) -> Score:
    result, doubts = evaluate_quietly(policy, scenario)
    plain = _from_cost(result.cost, result.error, scenario, note_on(policy))
    return replace(plain, doubts=tuple(doubts), by_state=result)


def _has_expectation(scenario: Scenario) -> bool:
    """With several sizes the plug-in's is a multinomial sum of solves, which is out of reach."""
    return arrays_of(scenario).p.size == 1


def _plug_in_expectation(samples: int, scenario: Scenario) -> Score:
    arrays = arrays_of(scenario)
    cost = expected_plug_in_cost(arrays.largest, arrays.p.item(), arrays.d, samples)
    return _from_cost(cost, _SUM_ROUNDING * cost, scenario, f"expected, after {samples} slots")


def _sampled(policy: PolicyLike, scenario: Scenario, slots: int, seed: int) -> Score:
    """Estimate the cost as the optimum plus the mean regret of independent runs."""
    runs, doubts = rollout_quietly(policy, scenario, slots, seed, _RUNS, deterministic=True)
    regret, optimum = runs.regret.mean(axis=1), solve(scenario).cost
    assert optimum is not None
    error = float(regret.std(ddof=1) / np.sqrt(_RUNS))
    note = f"sampled: {_RUNS} runs of {slots:,} slots"
    plain = _from_cost(optimum + float(regret.mean()), error, scenario, note, "rollout")
    return replace(plain, doubts=tuple(doubts))


def _from_cost(
    cost: float, error: float, scenario: Scenario, note: str, method: str = "exact"
) -> Score:
    solution = solve(scenario)
    assert solution.cost is not None
    return Score(
        cost=cost,
        optimal_cost=solution.cost,
        gap=gap_of(cost, solution.cost),
        saving=saving_of(cost, solution.cost, arrays_of(scenario)),
        error=error,
        note=note,
        method=method,
        gap_bounds=gap_bounds_of(
            cost, error if method == "exact" else _STUDENT_T * error, solution
        ),
    )
