"""The one way to a score: a policy and a scenario in; cost, gap, bounds and method out.

Training, sweeps and commands all call `score`, and none of them chooses a method.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from deferred_service._support import MAX_SEED, NumericalError, integer, limits, seeded, warn_all
from deferred_service.baselines import (
    WAIT_BASELINES,
    NamedAdaptive,
    NamedPlugIn,
    baseline,
    expected_plug_in_cost,
    fixed_action,
    note_on,
)
from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.evaluation._gap import gap_bounds_of, gap_of, saving_of
from deferred_service.evaluation._rollout import rollout_quietly
from deferred_service.evaluation.exact import evaluate_quietly, has_noise
from deferred_service.evaluation.sampled import Loads, known_cost_bounds, sample_score
from deferred_service.model import Scenario, arrays_of, one_slot
from deferred_service.policies import NotExact, PolicyLike, has_modes
from deferred_service.solver import solve
from deferred_service.solver.waits import Reference, fixed_cost, reference_for

_RUNS, _SLOTS = 10, 10_000  # of a sampled score
_STUDENT_T = 2.2622  # standard errors in half a 95 % interval, for ten runs
_NOISY = "with its noise"
_SUM_ROUNDING = 1e-12  # relative, of a sum over the binomial law


@dataclass(frozen=True)
class ByWait:
    """What pictures show of a policy with longer waits."""

    regret: list[float]  # as `Evaluation.regret`, but as shares of the optimal cost
    loads: Loads

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        return cls(list(map(float, values["regret"])), Loads(**values["loads"]))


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
    noisy: bool = field(default=False, repr=False)  # whether the policy was scored with noise
    warnings: tuple[str, ...] = field(default=(), repr=False)  # the text of warnings
    by_state: Evaluation | None = field(default=None, repr=False)  # where the method gives it
    by_wait: ByWait | None = field(default=None, repr=False)  # likewise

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
    deterministic: bool = True,
) -> Score:
    """Score a policy exactly where that can be done.

    With one slot of waiting it is sampled if `slots` asks for runs of that length, or if it is a
    baseline with memory. Any other policy with memory, or with noise that has no known law, is
    refused. With longer waits it is always sampled, as by `evaluate`, which also explains
    `deterministic`. If `quiet`, warnings are returned without a warning.
    """
    if not one_slot(scenario):
        result = _with_waits(policy, scenario, slots, integer("seed", seed, 0), deterministic)
    elif slots is None and isinstance(policy, NamedPlugIn) and _has_expectation(scenario):
        result = _plug_in_expectation(policy.samples, scenario)
    elif slots is not None or isinstance(policy, NamedPlugIn | NamedAdaptive):
        result = _sampled(policy, scenario, _SLOTS if slots is None else slots, seed, deterministic)
    else:
        result = _exact(policy, scenario, deterministic)
    warn_all(() if quiet else result.warnings)
    return result


class WithNoise(NamedTuple):
    """A model's score in the mode that it trains in. Both fields are empty if it has no noise."""

    score: Score | None = None
    refusal: str = ""  # why there is no score, although there may be noise

    def warnings_beyond(self, plain: Score) -> list[str]:
        """Return the text of the warnings that the `plain` score does not have."""
        warnings = self.score.warnings if self.score else ()
        return [f"{_NOISY}, {each}" for each in warnings if each not in plain.warnings]

    def to_dict(self) -> dict[str, Any]:
        cost, gap = (self.score.cost, self.score.gap) if self.score else (None, None)
        values: dict[str, Any] = {"cost_with_noise": cost, "gap_with_noise": gap}
        if self.score and self.score.method != "exact":
            values["gap_bounds_with_noise"] = self.score.gap_bounds
        return values


def score_with_noise(
    policy: PolicyLike, scenario: Scenario, plain: Score, *, slots: int | None = None, seed: int = 0
) -> WithNoise:
    """Return what stands beside `plain`, the result of `score` with the same `slots` and `seed`."""
    if plain.noisy:
        return WithNoise(plain)
    if not has_modes(policy):
        return WithNoise()
    try:
        other = score(policy, scenario, slots=slots, seed=seed, quiet=True, deterministic=False)
    except NotExact:
        return WithNoise(refusal="no exact score; add --slots N")
    except Exception as error:  # a user's predict may fail in any way, and `plain` still holds
        kind = "" if isinstance(error, NumericalError) else f"{type(error).__name__}: "
        return WithNoise(refusal=f"{kind}{error}")
    return WithNoise(other if other.noisy and other.cost != plain.cost else None)


def baseline_scores(scenario: Scenario) -> dict[str, Score]:
    """Return the scores that stand beside every agent: with one slot of waiting, the exact ones."""
    if not one_slot(scenario):
        return dict(_wait_baselines(reference_for(scenario)))
    plug_in = ["plug-in"] if _has_expectation(scenario) else []
    names = "optimal", "nash", *plug_in, "constant", "never"
    return {name: score(baseline(name, scenario), scenario) for name in names}


@lru_cache(maxsize=16)
def _wait_baselines(reference: Reference) -> dict[str, Score]:
    scenario, names = reference.scenario, ("optimal", *WAIT_BASELINES, "constant", "never")
    return {name: score(baseline(name, scenario), scenario, quiet=True) for name in names}


def _with_waits(
    policy: PolicyLike, scenario: Scenario, slots: int | None, seed: int, deterministic: bool
) -> Score:
    arrays, notes = arrays_of(scenario), [note_on(policy)]
    if slots is None and (action := fixed_action(policy, arrays.layout.waits)) is not None:
        cost, reference = fixed_cost(arrays, action), reference_for(scenario)
        return Score(
            cost=cost,
            optimal_cost=reference.cost,
            gap=gap_of(cost, reference.cost),
            saving=saving_of(cost, reference.cost, arrays, 2 * reference.margin),
            error=_SUM_ROUNDING * cost,
            note="; ".join(filter(None, [*notes, "cost in closed form, optimum sampled"])),
            method="rollout",
            gap_bounds=known_cost_bounds(cost, reference),
            warnings=tuple(reference.warnings),
        )
    slots = None if slots is None else integer("slots", slots, 1, limits.MAX_SLOTS)
    sampled = sample_score(policy, scenario, slots, seed, deterministic)
    result, (runs, _, length, _) = sampled.evaluation, sampled.sample
    same = "cost", "optimal_cost", "gap", "saving", "error", "method", "gap_bounds", "noisy"
    return Score(
        **{key: getattr(result, key) for key in same},
        note="; ".join(filter(None, [*notes, _sampled_note(runs, length, result.noisy)])),
        warnings=tuple(sampled.warnings),
        by_wait=ByWait((result.regret / (result.optimal_cost or 1)).tolist(), sampled.loads),
    )


def _sampled_note(runs: int, slots: int, noisy: bool) -> str:
    return f"sampled: {runs:,} runs of {slots:,} slots" + noisy * f", {_NOISY}"


def _exact(policy: PolicyLike, scenario: Scenario, deterministic: bool) -> Score:
    result, warnings = evaluate_quietly(policy, scenario, deterministic)
    plain = _from_cost(
        result.cost, result.error, scenario, _NOISY if result.noisy else note_on(policy)
    )
    return replace(plain, noisy=result.noisy, warnings=tuple(warnings), by_state=result)


def _has_expectation(scenario: Scenario) -> bool:
    """With several sizes the plug-in's is a multinomial sum of solves, which is out of reach."""
    return arrays_of(scenario).p.size == 1


def _plug_in_expectation(samples: int, scenario: Scenario) -> Score:
    arrays = arrays_of(scenario)
    cost = expected_plug_in_cost(arrays.largest, arrays.p.item(), arrays.d, samples)
    return _from_cost(cost, _SUM_ROUNDING * cost, scenario, f"expected, after {samples} slots")


def _sampled(
    policy: PolicyLike, scenario: Scenario, slots: int, seed: int, deterministic: bool
) -> Score:
    """Estimate the cost as the optimum plus the mean regret of independent runs."""
    with seeded(integer("seed", seed, 0) % (MAX_SEED + 1)):  # for the noise that a policy draws
        runs, warnings = rollout_quietly(policy, scenario, slots, seed, _RUNS, deterministic)
        noisy = not deterministic and has_modes(policy)
        with suppress(NotExact):
            noisy = noisy or has_noise(policy, arrays_of(scenario), deterministic)
    regret, optimum = runs.regret.mean(axis=1), solve(scenario).cost
    assert optimum is not None
    error = float(regret.std(ddof=1) / np.sqrt(_RUNS))
    note = _sampled_note(_RUNS, slots, noisy)
    plain = _from_cost(optimum + float(regret.mean()), error, scenario, note, "rollout")
    return replace(plain, noisy=noisy, warnings=tuple(warnings))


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
