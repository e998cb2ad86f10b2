"""The paper's numbers and figures, recomputed, and the regret of not knowing `p`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from deferred_service._support import write_atomic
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
from deferred_service.model import Scenario
from deferred_service.pages import Table, to_csv
from deferred_service.pages.figures import COLORS, new_figure, save_png
from deferred_service.solver import line_cost, optimal_line

_POLICIES = {"optimal": OptimalPolicy, "Nash": NashPolicy}
_REGRET_SLOTS = 5_000
_REGRET_RUNS = 200  # enough for a steady band between the 10th and the 90th percentile
_SIZE = (5.6, 4.0)


@dataclass(frozen=True)
class PaperNumber:
    where: str
    quantity: str
    paper: float | None  # None where it states no number
    ours: float
    agrees: bool | None  # to the paper's last digit


def _lines(policy: str, scenario: Scenario) -> list[Line]:
    return policy_lines(_POLICIES[policy](scenario), scenario, points=301)


def _evaluated(policy: str, scenario: Scenario) -> Evaluation:
    return evaluate(_POLICIES[policy](scenario), scenario)


def _nash_fixed_point(p: float) -> float:
    (line,) = _lines("Nash", Scenario(p=p))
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
    optimal, nash = _evaluated("optimal", full), _evaluated("Nash", full)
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


def numbers_table(numbers: Sequence[PaperNumber]) -> Table:
    """Return the paper's numbers beside ours."""
    rows = [
        [
            each.where,
            each.quantity,
            "–" if each.paper is None else f"{each.paper:.5g}",
            f"{round(each.ours, 8):z.5g}",
            {True: "yes", False: "no", None: "–"}[each.agrees],
        ]
        for each in numbers
    ]
    caption = (
        "psi=2 and d=1 unless stated. For Algorithm 1, 'paper' is the algorithm run as printed."
    )
    return Table(["where", "quantity", "paper", "ours", "agrees"], rows, "llrrl", caption)


def _one_size(policy: str) -> Figure:
    figure, (axes,) = new_figure(size=_SIZE)
    for p, color in zip((0.5, 0.85, 1), COLORS, strict=False):
        (line,) = _lines(policy, Scenario(p=p))
        axes.plot(line.pending, line.deferred, color=color, label=f"p = {p}")
    axes.plot([0, 1.2], [0, 1.2], color="#999999", linestyle=":", label="deferred = pending")
    title = f"The {policy} policy, ψ = 2, d = 1"
    axes.set(xlabel="pending", ylabel="deferred", title=title)
    axes.legend(frameon=False)
    return figure


def _two_sizes() -> Figure:
    figure, (axes,) = new_figure(size=_SIZE)
    for p, color in zip([(0.2, 0.7), (0.7, 0.2)], COLORS, strict=False):
        lines = _lines("optimal", Scenario(psi=[1, 3], p=p))
        for line, style in zip(lines, ("--", "-"), strict=True):
            label = f"p = {p}, request of {line.demand:g}"
            axes.plot(line.pending, line.deferred, style, color=color, label=label)
    axes.set(xlabel="pending", ylabel="deferred", title="The optimal policy, ψ = (1, 3), d = 1")
    axes.legend(frameon=False, fontsize=9)
    return figure


def _histograms() -> Figure:
    """Draw the long-run distribution of pending demand under both policies, a panel for each p."""
    figure, panels = new_figure(rows=2, size=(6.4, 2.7))
    edges = np.linspace(0, 0.8, 41)
    for axes, p in zip(panels, (0.5, 0.85), strict=True):
        scores = [_evaluated(policy, Scenario(p=p)) for policy in _POLICIES]
        axes.hist(
            [score.pending for score in scores],
            edges.tolist(),
            weights=[score.probability[0] for score in scores],
            color=COLORS[:2],
            label=list(_POLICIES),
        )
        axes.set(xlabel="pending", ylabel="share of requests", title=f"ψ = 2, d = 1, p = {p}")
        axes.legend(frameon=False)
    return figure


def _cost_against_p() -> Figure:
    """Draw the cost of both policies against p, and beside it their ratio."""
    figure, (costs, losses) = new_figure(2)
    grid = np.linspace(0, 1, 41)
    for (psi, d), color in zip([(2, 1), (2.5, 1.5)], COLORS, strict=False):
        scores = [_evaluated("Nash", Scenario(psi=psi, p=p, d=d)) for p in grid]
        label = f"ψ = {psi}, d = {d}"
        costs.plot(grid, [s.optimal_cost for s in scores], color=color, label=f"optimal, {label}")
        costs.plot(grid, [s.cost for s in scores], "--", color=color, label=f"Nash, {label}")
        losses.plot(grid, [1 + s.gap for s in scores], color=color, label=label)
    costs.set(xlabel="p", ylabel="average cost")
    losses.set(xlabel="p", ylabel="efficiency loss (Nash cost / optimal cost)")
    for axes in costs, losses:
        axes.legend(frameon=False, fontsize=9)
    return figure


def _regret() -> Figure:
    """Draw the cumulative regret of the policies that must estimate p, on the same demand."""
    figure, (axes,) = new_figure(size=_SIZE)
    policies = {"plug-in": PlugInPolicy(2, 1), "adaptive": AdaptivePolicy(2, 1)}
    slots = np.arange(1, _REGRET_SLOTS + 1)
    for (name, policy), color in zip(policies.items(), COLORS, strict=False):
        played = rollout(policy, "default", slots=_REGRET_SLOTS, runs=_REGRET_RUNS)
        regret = played.regret.cumsum(axis=1)
        axes.plot(slots, regret.mean(axis=0), color=color, label=name)
        low, high = np.quantile(regret, [0.1, 0.9], axis=0)
        axes.fill_between(slots, low, high, color=color, alpha=0.2, linewidth=0)
    axes.set(xscale="log", xlabel="slots")
    axes.set(yscale="log", ylabel="cumulative regret", ylim=(0.1, None))
    axes.set_title(f"Unknown p = 0.5: mean and middle 80 % of {_REGRET_RUNS} runs", fontsize=11)
    axes.legend(frameon=False)
    return figure


def write_paper(folder: Path, numbers: Sequence[PaperNumber]) -> list[str]:
    """Write the figures and the table, and return the files' names."""
    figures = {
        "1-optimal-policies.png": _one_size("optimal"),
        "2-two-sizes.png": _two_sizes(),
        "3-nash-policies.png": _one_size("Nash"),
        "4-pending-histograms.png": _histograms(),
        "5-cost-against-p.png": _cost_against_p(),
        "6-regret.png": _regret(),
    }
    for name, figure in figures.items():
        save_png(figure, folder / name)
    write_atomic(folder / "numbers.csv", to_csv([asdict(each) for each in numbers]))
    write_atomic(folder / "numbers.md", numbers_table(numbers).markdown())
    return [*figures, "numbers.csv", "numbers.md"]
