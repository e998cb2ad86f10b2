"""The paper's results, recomputed."""

from dataclasses import dataclass

import numpy as np

from deferred_service.baselines import (
    AdaptivePolicy,
    NashPolicy,
    OptimalPolicy,
    PlugInPolicy,
    committed_cost,
    excess_bound,
    sample_size,
    theorem_bound,
)
from deferred_service.evaluation import (
    Evaluation,
    Line,
    efficiency_loss,
    evaluate,
    policy_lines,
    rollout,
)
from deferred_service.model import Floats, Scenario
from deferred_service.solver import line_cost, optimal_line

_POLICIES = {"optimal": OptimalPolicy, "nash": NashPolicy}
_REGRET_RUNS = 200  # enough for a steady band between the 10th and the 90th percentile


@dataclass(frozen=True)
class PaperNumber:
    where: str
    quantity: str
    paper: float | None  # None where it states no number
    ours: float
    agrees: bool | None  # to the paper's last digit


@dataclass(frozen=True, eq=False, kw_only=True)
class PaperCurves:
    one_size: dict[str, dict[float, Line]]  # by policy and p
    two_sizes: dict[tuple[float, float], list[Line]]  # the optimum, by p
    long_run: dict[float, dict[str, Evaluation]]  # by p and policy
    p_grid: Floats
    nash_against_p: dict[tuple[float, float], list[Evaluation]]  # by psi and d
    regret: dict[str, Floats]  # cumulative, (runs, slots), by policy


def _lines(policy: str, scenario: Scenario) -> list[Line]:
    return policy_lines(_POLICIES[policy](scenario), scenario, points=301)


def _evaluated(policy: str, scenario: Scenario) -> Evaluation:
    return evaluate(_POLICIES[policy](scenario), scenario)


def _regret_curves(slots: int = 5_000) -> dict[str, Floats]:
    """Return the cumulative regret `(runs, slots)` of both policies, on the same demand."""
    policies = {"plug-in": PlugInPolicy(2, 1), "adaptive": AdaptivePolicy(2, 1)}
    return {
        name: rollout(policy, "default", slots=slots, runs=_REGRET_RUNS).regret.cumsum(axis=1)
        for name, policy in policies.items()
    }


def paper_curves() -> PaperCurves:
    """Return what the paper's figures show, and the regret of not knowing `p`."""
    p_grid = np.linspace(0, 1, 41)
    return PaperCurves(
        one_size={
            name: {p: _lines(name, Scenario(p=p))[0] for p in (0.5, 0.85, 1)} for name in _POLICIES
        },
        two_sizes={
            p: _lines("optimal", Scenario(psi=[1, 3], p=p)) for p in ((0.2, 0.7), (0.7, 0.2))
        },
        long_run={
            p: {name: _evaluated(name, Scenario(p=p)) for name in _POLICIES} for p in (0.5, 0.85)
        },
        p_grid=p_grid,
        nash_against_p={
            (psi, d): [_evaluated("nash", Scenario(psi=psi, p=p, d=d)) for p in p_grid]
            for psi, d in ((2, 1), (2.5, 1.5))
        },
        regret=_regret_curves(),
    )


def _nash_fixed_point(p: float) -> float:
    (line,) = _lines("nash", Scenario(p=p))
    slope = (line.deferred[-1] - line.deferred[0]) / line.pending[-1]
    return line.deferred[0] / (1 - slope)


def _algorithm_as_printed(psi: float, p: float, d: float) -> tuple[float, float]:
    """Return the slope and the gap that Algorithm 1's update gives for one size."""
    a, b = 1 + d, 0.0
    for _ in range(100):  # far more than it needs to converge
        a, b = 1 - p / (1 + a), p * (2 * psi * a + b) / (1 + a) + d
    slope, intercept = 1 / (1 + a), (psi - b / 2) / (1 + a)
    return slope, float(line_cost(slope, intercept, psi, p, d) / committed_cost(psi, p, d, p) - 1)


def paper_numbers() -> list[PaperNumber]:
    """Return each number that the paper states or implies, beside ours."""

    def stated(where: str, name: str, paper: float, ours: float, unit: float = 1e-4) -> PaperNumber:
        return PaperNumber(where, name, paper, ours, abs(ours - paper) <= unit)

    def added(where: str, name: str, ours: float) -> PaperNumber:
        return PaperNumber(where, name, None, ours, None)

    full = Scenario(p=1)
    optimal, nash = _evaluated("optimal", full), _evaluated("nash", full)
    larger = _evaluated("optimal", Scenario(psi=2.5, p=1, d=1.5))
    half = _evaluated("optimal", Scenario())
    slope, gap = _algorithm_as_printed(2, 0.5, 1)
    p = np.linspace(0.45, 0.55, 101)
    run_excess = (committed_cost(2, p, 1, 0.5) - committed_cost(2, p, 1, p)) / (p * (1 - p))
    samples, bound = sample_size(), theorem_bound(2, 1, 0.5)
    useful = excess_bound(2, 1, samples // 2, samples)
    return [
        stated("Section 3", "optimal deferral, p=1", 0, optimal.deferred),
        stated("Algorithm 1", "slope, p=0.5", slope, float(optimal_line(2, 0.5, 1)[0])),
        stated("Algorithm 1", "gap of its policy, p=0.5", gap, half.gap),
        stated("Section 5", "Nash fixed point, p=1", 0.5231, _nash_fixed_point(1)),
        stated("Section 7", "Nash fixed point, p=0.85", 0.62, _nash_fixed_point(0.85), 0.01),
        stated("Section 7", "Nash deferral, p=1", 0.5232, nash.deferred),
        stated("Section 7", "optimal cost, p=1", 4, optimal.cost),
        stated("Section 7", "optimal cost, psi=2.5 d=1.5 p=1", 6.25, larger.cost),
        stated("Section 7", "Nash cost, p=1", 2**2 + 0.5232**2, nash.cost),
        stated("Section 7", "efficiency loss, p near 0", 1, efficiency_loss(Scenario(p=1e-4))),
        stated("Section 7", "efficiency loss, p=1", 1.0684, efficiency_loss(full)),
        added("Section 6", "samples, epsilon=0.05 confidence=0.95", samples),
        added("Lemma 6.1", "K", bound.K),
        added("Theorem 6.1", "bound on a run's excess, estimate 0.5", bound.bound),
        added("Theorem 6.1", "true worst excess of a run", float(run_excess.max())),
        added("Theorem 6.1", "Clopper-Pearson bound on a slot's excess", useful.excess),
    ]
