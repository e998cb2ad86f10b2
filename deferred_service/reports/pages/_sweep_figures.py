"""The figures of one scenario in a sweep's report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from deferred_service.baselines import baseline
from deferred_service.evaluation import (
    PENDING_BINS,
    ByWait,
    CurvePoint,
    Diagnosis,
    Score,
    policy_lines,
)
from deferred_service.experiments.sweep import Result, Summary, iqm
from deferred_service.model import Array, Scenario
from deferred_service.reports.pages import _drawing as drawing
from deferred_service.reports.pages._wait_panels import draw_loads, draw_regrets

_Runs = Mapping[str, Sequence[Result]]
_Styles = Mapping[str, dict[str, Any]]


def diagnoses(results: Sequence[Result]) -> list[Diagnosis]:
    """Return the runs' diagnoses, best run first."""
    return [each.diagnosis for each in sorted(results, key=lambda r: r.gap) if each.diagnosis]


def _median_run(results: Sequence[Result]) -> Diagnosis:
    found = diagnoses(results)
    return found[len(found) // 2]


def _by_wait(results: Sequence[Result]) -> ByWait:
    """Return the loads of the median run, with the mean regret of all."""
    found = [each.by_wait for each in sorted(results, key=lambda r: r.gap) if each.by_wait]
    return replace(
        found[len(found) // 2], regret=np.mean([f.regret for f in found], axis=0).tolist()
    )


def sweep_figures(summary: Summary, name: str) -> dict[str, str | None]:
    """Return the figures as data URIs, or nothing if no run has finished."""
    runs = {each: done for each in summary.learners if (done := summary.finished(name, each))}
    if not runs:
        return {}
    count = len(drawing.COLORS)
    styles = {
        each: {"color": drawing.COLORS[index % count], "marker": ["", ".", "x"][index // count % 3]}
        for index, each in enumerate(summary.learners)
    }
    scenario = summary.scenarios[name]
    figures: dict[str, Figure | None] = {"curves": _curves(runs, styles, summary.baselines[name])}
    if sampled := {each: _by_wait(done) for each, done in runs.items() if done[0].by_wait}:
        styled = {each: (found, styles[each]) for each, found in sampled.items()}
        for key, draw in ("loads", draw_loads), ("waits", draw_regrets):
            figures[key], (axes,) = drawing.new_figure(size=(11.2, 3.4))
            drawing.legend(axes, draw(axes, styled), beside=True)
    if runs := {each: done for each, done in runs.items() if diagnoses(done)}:
        figures |= {
            "policies": _policies(runs, styles, scenario, summary.baselines[name]["optimal"]),
            "regret": _regret(runs, styles, scenario),
            "critic": _critics(runs, styles),
        }
    return {key: drawing.data_uri(figure) if figure else None for key, figure in figures.items()}


def _curves(runs: _Runs, styles: _Styles, baselines: Mapping[str, Score]) -> Figure:
    figure, panels = drawing.new_figure(2, size=(5.6, 3.8))
    handles = {}
    for axes, clock in zip(panels, ("steps", "seconds"), strict=True):
        for name, results in runs.items():
            times = [[getattr(point, clock) for point in each.history] for each in results]
            # From where every run has a first point past its start, to where the last one ends.
            first = max(next((t for t in each[1:] if t > 0), each[-1]) for each in times)
            if not first:
                first = 1  # a learner that takes no steps
            grid = np.geomspace(first, max(first, *(each[-1] for each in times)), 80)
            gaps, lows, highs = np.stack(
                [_on_grid(grid, t, each.history) for t, each in zip(times, results, strict=True)], 1
            )
            middle, color = [iqm(column) for column in gaps.T], styles[name]["color"]
            (handles[name],) = axes.plot(grid, middle, **styles[name])
            axes.plot(grid[-1], middle[-1], "o", color=color, markersize=4)
            axes.fill_between(
                grid, lows.min(axis=0), highs.max(axis=0), color=color, alpha=0.15, lw=0
            )
        handles |= drawing.draw_levels(axes, baselines)
        axes.set(xscale="log", xlabel=clock)
    drawing.legend(panels[1], handles, beside=True)
    return figure


def _on_grid(grid: Array, times: Sequence[float], history: Sequence[CurvePoint]) -> Array:
    """Return a run's gap and its two bounds at the times of `grid`. An exact gap is all three."""
    values = [(point.gap, *(point.gap_bounds or (point.gap, point.gap))) for point in history]
    logs = np.log(np.maximum(values, drawing.GAP_FLOOR))
    return np.exp([np.interp(grid, times, each) for each in logs.T])


def _policies(runs: _Runs, styles: _Styles, scenario: Scenario, optimal: Score) -> Figure:
    best = baseline("optimal", scenario)
    lines = {name: (_median_run(results).policy, styles[name]) for name, results in runs.items()}
    lines["optimal"] = policy_lines(best, scenario), drawing.BASELINE_STYLES["optimal"]
    count = len(lines["optimal"][0])
    figure, panels = drawing.new_figure(count, size=(min(6.4, 11.2 / count), 3.4))
    handles = drawing.draw_policies(panels, lines)
    if optimal.by_state:
        drawing.shade_reached(panels, optimal.by_state)
    drawing.legend(panels[-1], handles, beside=True)
    return figure


def _regret(runs: _Runs, styles: _Styles, scenario: Scenario) -> Figure:
    """Draw shares of each learner's gap, so that good and bad learners fit on one scale."""
    axes_of = {
        "pending": (np.arange(PENDING_BINS) + 0.5) * max(scenario.psi) / PENDING_BINS,
        "size": np.array(scenario.psi),
        "phase": np.arange(len(scenario.p)),
    }
    axes_of = {key: values for key, values in axes_of.items() if len(values) > 1}
    figure, panels = drawing.new_figure(len(axes_of), size=(min(6.4, 11.2 / len(axes_of)), 3.2))
    handles = {}
    for axes, (key, values) in zip(panels, axes_of.items(), strict=True):
        order = values.argsort()
        for name, results in runs.items():
            regret = np.mean(
                [getattr(run, f"regret_by_{key}") for run in diagnoses(results)], axis=0
            )
            style: dict[str, Any] = styles[name] | {
                "marker": styles[name]["marker"] or "o",
                "ms": 3,
            }
            share = 100 * regret / (regret.sum() or 1)
            (handles[name],) = axes.plot(values[order], share[order], **style)
        axes.set(xlabel=key, ylabel="share of the gap, %", ylim=(0, None))
        if key == "phase":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    drawing.legend(panels[-1], handles, beside=True)
    return figure


def _critics(runs: _Runs, styles: _Styles) -> Figure | None:
    critics = {name: critic for name, each in runs.items() if (critic := _median_run(each).critic)}
    if not critics:
        return None
    figure, panels = drawing.new_figure(len(critics), size=(min(4.4, 13.2 / len(critics)), 3.2))
    for axes, (name, critic) in zip(panels, critics.items(), strict=True):
        tried, (pending, demand) = critic.pending or critic.fractions, critic.state
        (learned,) = axes.plot(tried, critic.learned, **styles[name])
        (true,) = axes.plot(tried, critic.true, **drawing.BASELINE_STYLES["optimal"])
        if critic.pending:
            axes.set(xlabel="pending", ylabel="value (cost), less its mean")
            axes.set_title(f"request of {demand:.4g}", fontsize=10)
        else:
            axes.set(xlabel="fraction deferred", ylabel="advantage (extra cost)")
            axes.set_title(f"pending {pending:.3g}, request of {demand:.4g}", fontsize=10)
        truth = "true" if critic.own else "the optimum's"
        drawing.legend(axes, {f"{name}'s critic": learned, truth: true})
    return figure
