"""The baselines by name, and the scores that stand beside every agent."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from deferred_service._support.imports import import_object
from deferred_service.baselines import (
    AdaptivePolicy,
    ConstantPolicy,
    NashPolicy,
    OptimalPolicy,
    PlugInPolicy,
    sample_size,
)
from deferred_service.baselines._bounds import expected_plug_in_cost
from deferred_service.evaluation import evaluate, rollout
from deferred_service.evaluation._evaluate import gap_of, saving_of
from deferred_service.model._law import law_of
from deferred_service.model._policy import PolicyLike
from deferred_service.model._scenario import Scenario
from deferred_service.model._scenario_files import choose_scenario

BASELINES = ("optimal", "nash", "plug-in", "adaptive", "constant", "never")


@dataclass(frozen=True)
class Score:
    cost: float
    optimal_cost: float
    gap: float
    saving: float | None
    error: float  # numerical; for a rollout, the standard error
    note: str = ""
    method: str = "exact"


class _BestConstant(ConstantPolicy):
    """Tells the best fraction from a user's own, in notes."""


def baseline(name: str, scenario: Scenario) -> PolicyLike:
    if name in ("plug-in", "adaptive"):
        if len(scenario.p) > 1:
            raise ValueError(f"{name} is for scenarios with one phase; this has {len(scenario.p)}")
        return (PlugInPolicy if name == "plug-in" else AdaptivePolicy)(scenario.psi, scenario.d)
    if name == "never":
        return ConstantPolicy(0)
    if name == "constant":
        return _BestConstant.best(scenario)
    return NashPolicy(scenario) if name == "nash" else OptimalPolicy(scenario)


def find_policy(
    name: str, scenario: Scenario | dict[str, Any], default: Scenario | None = None
) -> tuple[PolicyLike, Scenario]:
    """Return a baseline, a saved run's agent or `module:function`, and the scenario to use.

    `scenario` is a whole one, or changes to the run's own, or else to `default`.
    """
    if name not in BASELINES and Path(name).exists() and Path(name).suffix != ".py":
        from deferred_service.agents import load_agent

        agent = load_agent(name)
        return agent, _changed(agent.scenario, scenario)
    scenario = _changed(default, scenario)
    if name in BASELINES:
        return baseline(name, scenario), scenario
    if ":" in name:
        return import_object(name), scenario
    raise ValueError(
        f"unknown policy {name!r}; give a run's folder, module:function or one of: "
        + ", ".join(BASELINES)
    )


def _changed(base: Scenario | None, changes: Scenario | dict[str, Any]) -> Scenario:
    if isinstance(changes, Scenario):
        return changes
    if base is None:
        return choose_scenario(None, **changes)
    return replace(base, **changes) if changes else base


def note_on(policy: PolicyLike) -> str:
    """Return what every table must say beside this policy."""
    if isinstance(policy, NashPolicy) and policy.approximate:
        return f"approximate: exploitability {policy.exploitability:.3g}"
    if isinstance(policy, _BestConstant):
        return f"best fraction, {policy.fraction:.3f}"
    return ""


def exact_score(policy: PolicyLike, scenario: Scenario) -> Score:
    result, note = evaluate(policy, scenario), note_on(policy)
    return Score(result.cost, result.optimal_cost, result.gap, result.saving, result.error, note)


def _score(cost: float, scenario: Scenario, error: float, note: str, method: str) -> Score:
    optimal = evaluate(ConstantPolicy(0), scenario).optimal_cost
    saving = saving_of(cost, optimal, law_of(scenario))
    return Score(cost, optimal, gap_of(cost, optimal), saving, error, note, method)


def has_plug_in_score(scenario: Scenario) -> bool:
    """With several sizes the expectation is a multinomial sum of solves, which is out of reach."""
    return law_of(scenario).p.size == 1


def plug_in_score(scenario: Scenario) -> Score:
    samples, p = sample_size(), float(law_of(scenario).p[0, 0])
    cost = expected_plug_in_cost(scenario.psi[0], p, scenario.d, samples)
    return _score(cost, scenario, 1e-12 * cost, f"expected, after {samples} slots", "exact")


def sampled_score(policy: PolicyLike, scenario: Scenario, slots: int, seed: int) -> Score:
    """Estimate the cost as the optimum plus the mean regret of ten runs."""
    runs = 10
    regret = rollout(policy, scenario, slots=slots, seed=seed, runs=runs).regret.mean(axis=1)
    cost = evaluate(ConstantPolicy(0), scenario).optimal_cost + float(regret.mean())
    error = float(regret.std(ddof=1) / np.sqrt(runs))
    return _score(cost, scenario, error, f"sampled: {runs} runs of {slots:,} slots", "rollout")


def baseline_scores(scenario: Scenario) -> dict[str, Score]:
    scores = {}
    for name in "optimal", "nash", "plug-in", "constant", "never":
        if name != "plug-in":
            scores[name] = exact_score(baseline(name, scenario), scenario)
        elif has_plug_in_score(scenario):
            scores[name] = plug_in_score(scenario)
    return scores
