"""The paper's figures and numbers, written to a folder."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from deferred_service._support import write_atomic
from deferred_service.pages import Table, to_csv
from deferred_service.pages.figures import COLORS, new_figure, save_png
from deferred_service.studies._paper import PaperCurves, PaperNumber

_NAMES = {"optimal": "optimal", "nash": "Nash"}
_SIZE = (5.6, 4.0)


def _one_size(curves: PaperCurves, policy: str) -> Figure:
    figure, (axes,) = new_figure(size=_SIZE)
    for (p, line), color in zip(curves.one_size[policy].items(), COLORS, strict=False):
        axes.plot(line.pending, line.deferred, color=color, label=f"p = {p}")
    axes.plot([0, 1.2], [0, 1.2], color="#999999", linestyle=":", label="deferred = pending")
    title = f"The {_NAMES[policy]} policy, ψ = 2, d = 1"
    axes.set(xlabel="pending", ylabel="deferred", title=title)
    axes.legend(frameon=False)
    return figure


def _two_sizes(curves: PaperCurves) -> Figure:
    figure, (axes,) = new_figure(size=_SIZE)
    for (p, lines), color in zip(curves.two_sizes.items(), COLORS, strict=False):
        for line, style in zip(lines, ("--", "-"), strict=True):
            label = f"p = {p}, request of {line.demand:g}"
            axes.plot(line.pending, line.deferred, style, color=color, label=label)
    axes.set(xlabel="pending", ylabel="deferred", title="The optimal policy, ψ = (1, 3), d = 1")
    axes.legend(frameon=False, fontsize=9)
    return figure


def _histograms(curves: PaperCurves) -> Figure:
    """Draw the long-run distribution of pending demand under both policies, a panel for each p."""
    figure, panels = new_figure(rows=2, size=(6.4, 2.7))
    edges = np.linspace(0, 0.8, 41)
    for axes, (p, by_policy) in zip(panels, curves.long_run.items(), strict=True):
        scores = [by_policy[policy] for policy in _NAMES]
        axes.hist(
            [score.pending for score in scores],
            edges.tolist(),
            weights=[score.probability[0] for score in scores],
            color=COLORS[:2],
            label=list(_NAMES.values()),
        )
        axes.set(xlabel="pending", ylabel="share of requests", title=f"ψ = 2, d = 1, p = {p}")
        axes.legend(frameon=False)
    return figure


def _cost_against_p(curves: PaperCurves) -> Figure:
    """Draw the cost of both policies against p, and beside it their ratio."""
    figure, (costs, losses) = new_figure(2)
    grid = curves.p_grid
    for ((psi, d), scores), color in zip(curves.nash_against_p.items(), COLORS, strict=False):
        label = f"ψ = {psi}, d = {d}"
        costs.plot(grid, [s.optimal_cost for s in scores], color=color, label=f"optimal, {label}")
        costs.plot(grid, [s.cost for s in scores], "--", color=color, label=f"Nash, {label}")
        losses.plot(grid, [1 + s.gap for s in scores], color=color, label=label)
    costs.set(xlabel="p", ylabel="average cost")
    losses.set(xlabel="p", ylabel="efficiency loss (Nash cost / optimal cost)")
    for axes in costs, losses:
        axes.legend(frameon=False, fontsize=9)
    return figure


def _regret(curves: PaperCurves) -> Figure:
    """Draw the cumulative regret of the policies that must estimate p."""
    figure, (axes,) = new_figure(size=_SIZE)
    for (name, regret), color in zip(curves.regret.items(), COLORS, strict=False):
        slots = np.arange(1, regret.shape[1] + 1)
        axes.plot(slots, regret.mean(axis=0), color=color, label=name)
        low, high = np.quantile(regret, [0.1, 0.9], axis=0)
        axes.fill_between(slots, low, high, color=color, alpha=0.2, linewidth=0)
    axes.set(xscale="log", xlabel="slots")
    axes.set(yscale="log", ylabel="cumulative regret", ylim=(0.1, None))
    axes.set_title(f"Unknown p = 0.5: mean and middle 80 % of {len(regret)} runs", fontsize=11)
    axes.legend(frameon=False)
    return figure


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


def write_paper(folder: Path, numbers: Sequence[PaperNumber], curves: PaperCurves) -> list[str]:
    """Write the figures and the table, and return the files' names."""
    figures = {
        "1-optimal-policies.png": _one_size(curves, "optimal"),
        "2-two-sizes.png": _two_sizes(curves),
        "3-nash-policies.png": _one_size(curves, "nash"),
        "4-pending-histograms.png": _histograms(curves),
        "5-cost-against-p.png": _cost_against_p(curves),
        "6-regret.png": _regret(curves),
    }
    for name, figure in figures.items():
        save_png(figure, folder / name)
    write_atomic(folder / "numbers.csv", to_csv([asdict(each) for each in numbers]))
    write_atomic(folder / "numbers.md", numbers_table(numbers).markdown())
    return [*figures, "numbers.csv", "numbers.md"]
