"""The paper's figures and numbers, written to a folder."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from deferred_service._support.files import write_atomic
from deferred_service.experiments import _paper as paper
from deferred_service.model._scenario import Scenario
from deferred_service.reports._drawing import COLORS, new_figure, save_png
from deferred_service.reports._tables import Table, to_csv

_NAMES = {"optimal": "optimal", "nash": "Nash"}
_SIZE = (5.6, 4.0)


def _one_size(policy: str) -> Figure:
    figure, (axes,) = new_figure(size=_SIZE)
    for p, color in zip((0.5, 0.85, 1), COLORS, strict=False):
        (line,) = paper.lines(policy, Scenario(p=p))
        axes.plot(line.pending, line.deferred, color=color, label=f"p = {p}")
    axes.plot([0, 1.2], [0, 1.2], color="#999999", linestyle=":", label="deferred = pending")
    axes.set(
        xlabel="pending", ylabel="deferred", title=f"The {_NAMES[policy]} policy, ψ = 2, d = 1"
    )
    axes.legend(frameon=False)
    return figure


def _two_sizes() -> Figure:
    figure, (axes,) = new_figure(size=_SIZE)
    for p, color in zip(((0.2, 0.7), (0.7, 0.2)), COLORS, strict=False):
        lines = paper.lines("optimal", Scenario(psi=[1, 3], p=p))
        for line, style in zip(lines, ("--", "-"), strict=True):
            label = f"p = {p}, request of {line.demand:g}"
            axes.plot(line.pending, line.deferred, style, color=color, label=label)
    axes.set(xlabel="pending", ylabel="deferred", title="The optimal policy, ψ = (1, 3), d = 1")
    axes.legend(frameon=False, fontsize=9)
    return figure


def _histograms() -> Figure:
    figure, panels = new_figure(rows=2, size=(6.4, 2.7))
    edges = np.linspace(0, 0.8, 41)
    for axes, p in zip(panels, (0.5, 0.85), strict=True):
        scores = [paper.score(policy, Scenario(p=p)) for policy in _NAMES]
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


def _cost_against_p() -> Figure:
    figure, (costs, losses) = new_figure(2)
    grid = np.linspace(0, 1, 41)
    for (psi, d), color in zip(((2, 1), (2.5, 1.5)), COLORS, strict=False):
        scores = [paper.score("nash", Scenario(psi=psi, p=p, d=d)) for p in grid]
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
    figure, (axes,) = new_figure(size=_SIZE)
    for (name, regret), color in zip(paper.regret_curves().items(), COLORS, strict=False):
        slots = np.arange(1, regret.shape[1] + 1)
        axes.plot(slots, regret.mean(axis=0), color=color, label=name)
        low, high = np.quantile(regret, [0.1, 0.9], axis=0)
        axes.fill_between(slots, low, high, color=color, alpha=0.2, linewidth=0)
    axes.set(
        xscale="log", yscale="log", xlabel="slots", ylabel="cumulative regret", ylim=(0.1, None)
    )
    axes.set_title(
        f"Unknown p = 0.5: mean and middle 80 % of {paper.REGRET_RUNS} runs", fontsize=11
    )
    axes.legend(frameon=False)
    return figure


def numbers_table(numbers: Sequence[paper.Number]) -> Table:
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


def write_paper(folder: Path, numbers: Sequence[paper.Number]) -> list[str]:
    """Write the figures and the table, and return the files' names."""
    figures = {
        "1-optimal-policies.png": _one_size("optimal"),
        "2-two-sizes.png": _two_sizes(),
        "3-nash-policies.png": _one_size("nash"),
        "4-pending-histograms.png": _histograms(),
        "5-cost-against-p.png": _cost_against_p(),
        "6-regret.png": _regret(),
    }
    for name, figure in figures.items():
        save_png(figure, folder / name)
    write_atomic(folder / "numbers.csv", to_csv([asdict(each) for each in numbers]))
    write_atomic(folder / "numbers.md", numbers_table(numbers).markdown())
    return [*figures, "numbers.csv", "numbers.md"]
