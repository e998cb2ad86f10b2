"""The figures of one scenario in a sweep's report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from deferred_service.baselines import baseline
from deferred_service.evaluation import (
    FIGURES,
    PENDING_BINS,
    ByWait,
    Critic,
    CurvePoint,
    Diagnosis,
    Evaluation,
    policy_lines,
)
from deferred_service.model import Array, Floats, Scenario
from deferred_service.pages import figures as drawing
from deferred_service.pages.figures import COLUMN_STYLE, Sheet, draw_loads, draw_regrets
from deferred_service.runs import Result
from deferred_service.sweeps._statistics import iqm
from deferred_service.sweeps._summary import Summary, diagnoses

_TOGETHER = {"curves": ["steps", "seconds"]}
_APART = {"curves": ["steps"], "curves-by-time": ["seconds"]}  # a paper may want only one
_MARKERS = "", "^", "x"  # the next one tells learners apart when the colours run out
_MOST_MARKS, _MOST_LOGGED = 80, 60  # more checkpoints, or logged steps, are thinned out
_STANDARD_ERRORS = 2  # by which a band reaches beyond a sampled figure

_Runs = Mapping[str, Sequence[Result]]
_Styles = Mapping[str, dict[str, Any]]


def _median_run(results: Sequence[Result]) -> Diagnosis:
    found = diagnoses(results)
    return found[len(found) // 2]


def _by_wait(results: Sequence[Result]) -> ByWait:
    """Return the loads of the median run, with the mean regret of all."""
    found = [each.by_wait for each in sorted(results, key=lambda r: r.score.gap) if each.by_wait]
    regret = np.mean([each.regret for each in found], axis=0)
    return replace(found[len(found) // 2], regret=regret.tolist())


def page_figures(summary: Summary, name: str) -> dict[str, str]:
    """Return the figures as data URIs, or nothing if no run has finished."""
    return {key: drawing.data_uri(each) for key, each in _figures(summary, name, column=False)}


def column_pdfs(summary: Summary, name: str) -> dict[str, bytes]:
    with rc_context(COLUMN_STYLE):
        figures = _figures(summary, name, column=True)
        return {key: drawing.render(each, "pdf") for key, each in figures}


def _figures(summary: Summary, name: str, column: bool) -> Iterator[tuple[str, Figure]]:
    """Yield those of the scenario `name`, for a page or one `column` wide."""
    sheet = Sheet(name, column)
    runs = {each: done for each in summary.learners if (done := summary.finished(name, each))}
    if not runs:
        return
    looks = cycle({"color": color, "marker": mark} for mark in _MARKERS for color in drawing.COLORS)
    styles = dict(zip(summary.learners, looks, strict=False))
    scenario, baselines = summary.scenarios[name], summary.baselines[name]
    for key, clocks in (_APART if column else _TOGETHER).items():
        figure, panels = sheet.figure(len(clocks), 3.8)
        for axes, clock in zip(panels, clocks, strict=True):
            handles = _draw_curves(axes, clock, runs, styles, baselines)
        yield key, sheet.with_legend(figure, handles)
    if sampled := {each: _by_wait(done) for each, done in runs.items() if done[0].by_wait}:
        styled = {each: (found, styles[each]) for each, found in sampled.items()}
        for key, draw in ("loads", draw_loads), ("waits", draw_regrets):
            figure, panels = sheet.figure(1)
            yield key, sheet.with_legend(figure, draw(panels[0], styled))
    logged = {key for done in runs.values() for result in done for key in result.truth}
    if compared := [key for key in FIGURES if key in logged]:
        yield "truth", _truth(sheet, runs, styles, compared)
    if runs := {each: done for each, done in runs.items() if diagnoses(done)}:
        yield "policies", _policies(sheet, runs, styles, scenario, baselines["optimal"])
        yield "regret", _regret(sheet, runs, styles, scenario)
        if critics := {k: critic for k, v in runs.items() if (critic := _median_run(v).critic)}:
            yield "critic", _critics(sheet, critics, styles)


def _draw_curves(
    axes: Axes, clock: str, runs: _Runs, styles: _Styles, baselines: Mapping[str, Evaluation]
) -> dict[str, Any]:
    """Draw the gap against "steps" or "seconds", a mark at each checkpoint. Return the handles."""
    handles = {}
    for name, results in runs.items():
        times = [np.array([getattr(point, clock) for point in each.history]) for each in results]
        grid = _checkpoints(times, results)
        curves = [_on_grid(grid, t, each.history) for t, each in zip(times, results, strict=True)]
        gaps, lows, highs = np.stack(curves, axis=1)
        widths = 1.8 if len(grid) > 1 else 4  # of a line; a lone mark must be seen without one
        style = drawing.marked(styles[name], size=widths * rcParams["lines.linewidth"])
        (handles[name],) = axes.plot(grid, [iqm(column) for column in gaps.T], **style)
        band = grid, lows.min(axis=0), highs.max(axis=0)
        axes.fill_between(*band, color=style["color"], alpha=0.15, lw=0)
    axes.set(xscale="log", xlabel=clock)
    drawing.label_log_axis(axes)
    return handles | drawing.draw_levels(axes, baselines)


def _checkpoints(times: Sequence[Array], results: Sequence[Result]) -> Array:
    """Return the longest run's, from where every run has one past its start, to the last end."""
    started = [t[[p.steps > 0 for p in run.history]] for t, run in zip(times, results, strict=True)]
    first = max(each[0] if len(each) else t[-1] for each, t in zip(started, times, strict=True))
    longest = max(times, key=lambda each: each[-1])
    grid = longest[longest >= first] if first else np.ones(1)  # a learner that takes no steps
    if len(grid) > _MOST_MARKS:
        wanted = np.geomspace(grid[0], grid[-1], _MOST_MARKS)
        grid = grid[np.unique(grid.searchsorted(wanted).clip(0, len(grid) - 1))]
    return grid


def _on_grid(grid: Array, times: Array, history: Sequence[CurvePoint]) -> Array:
    """Return a run's gap and its two bounds at the times of `grid`. An exact gap is all three."""
    values = [(point.gap, *point.score.span) for point in history]
    logs = np.log(np.maximum(values, drawing.GAP_FLOOR))
    return np.exp([np.interp(grid, times, each) for each in logs.T])


def _truth(sheet: Sheet, runs: _Runs, styles: _Styles, names: Sequence[str]) -> Figure:
    """Draw a panel for each figure of `ground_truth(...).compare` that is named."""
    figure, panels = sheet.figure(len(names), 2.6)
    handles = {}
    logs = (each.truth for results in runs.values() for each in results)
    right = 1.05 * max(1, *(points[-1][0] for log in logs for points in log.values()))
    for axes, name in zip(panels, names, strict=True):
        factor, unit = (100, ", %") if name.startswith("gap") else (1, "")
        heights = []
        for learner, results in runs.items():
            if logged := [each for each in results if name in each.truth]:
                steps, middle, low, high = _over_seeds(logged, name)
                style = drawing.marked(styles[learner], size=3)
                (handles[learner],) = axes.plot(steps, factor * middle, **style)
                axes.fill_between(
                    steps, factor * low, factor * high, color=style["color"], alpha=0.15, lw=0
                )
                heights.append(middle.min())
        axes.set(xlabel="steps", ylabel=name.replace("_", " ") + unit, xlim=(0, right))
        axes.xaxis.set(major_locator=MaxNLocator(3), major_formatter=EngFormatter(sep=""))
        if name.endswith(("cosine", "correlation")):
            axes.set_ylim(-1.05 if min(heights) < 0 else 0, 1.05)
        elif name != "value_bias" and min(heights) > 0:
            drawing.log_scale(axes, "{x:g}")
    return sheet.with_legend(figure, handles)


def _over_seeds(results: Sequence[Result], name: str) -> tuple[Floats, Floats, Floats, Floats]:
    """Return steps, and there the median of the runs that have reached them, with its band."""
    steps = np.unique([step for each in results for step, _ in each.truth[name]])
    steps = steps[np.unique(np.linspace(0, len(steps) - 1, _MOST_LOGGED).astype(int))]

    def at_steps(result: Result, key: str) -> Floats:
        known, values = np.transpose(result.truth.get(key, [(0, 0.0)]))
        beyond = np.nan if key == name else None
        return np.asarray(np.interp(steps, known, values, left=beyond, right=beyond))

    values = np.array([at_steps(each, name) for each in results])
    margins = _STANDARD_ERRORS * np.array([at_steps(each, f"{name}_se") for each in results])
    band = np.nanmin(values - margins, axis=0), np.nanmax(values + margins, axis=0)
    return steps, np.nanmedian(values, axis=0), *band


def _policies(
    sheet: Sheet, runs: _Runs, styles: _Styles, scenario: Scenario, optimal: Evaluation
) -> Figure:
    """Draw the policy of each learner's median run beside the optimum, a panel a request."""
    best = baseline("optimal", scenario)
    lines = {name: (_median_run(results).policy, styles[name]) for name, results in runs.items()}
    lines["optimal"] = policy_lines(best, scenario), drawing.BASELINE_STYLES["optimal"]
    figure, panels = sheet.figure(len(lines["optimal"][0]))
    handles = drawing.draw_policies(panels, lines)
    if optimal.pending.size:
        drawing.shade_reached(panels, optimal)
    return sheet.with_legend(figure, handles)


def _regret(sheet: Sheet, runs: _Runs, styles: _Styles, scenario: Scenario) -> Figure:
    """Draw shares of each learner's gap, so that good and bad learners fit on one scale."""
    axes_of = {
        "pending": (np.arange(PENDING_BINS) + 0.5) * max(scenario.psi) / PENDING_BINS,
        "size": np.array(scenario.psi),
        "phase": np.arange(len(scenario.p)),
    }
    axes_of = {key: values for key, values in axes_of.items() if len(values) > 1}
    figure, panels = sheet.figure(len(axes_of), 3.2)
    handles = {}
    for axes, (key, values) in zip(panels, axes_of.items(), strict=True):
        order = values.argsort()
        for name, results in runs.items():
            regrets = [getattr(run, f"regret_by_{key}") for run in diagnoses(results)]
            regret, style = np.mean(regrets, axis=0), drawing.marked(styles[name], size=3)
            share = 100 * regret / (regret.sum() or 1)
            (handles[name],) = axes.plot(values[order], share[order], **style)
        axes.set(xlabel=key, ylabel="share of the gap, %", ylim=(0, None))
        if key == "phase":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return sheet.with_legend(figure, handles)


def _critics(sheet: Sheet, critics: Mapping[str, Critic], styles: _Styles) -> Figure:
    """Draw each learner's critic beside the true values, a panel a learner."""
    figure, panels = sheet.figure(len(critics), 3.2)
    handles, truths = {}, {}
    for axes, (name, critic) in zip(panels, critics.items(), strict=True):
        tried, (pending, demand) = critic.pending or critic.fractions, critic.state
        (handles[f"{name}'s critic"],) = axes.plot(tried, critic.learned, **styles[name])
        truth = "true" if critic.own else "the optimum's"
        (truths[truth],) = axes.plot(tried, critic.true, **drawing.BASELINE_STYLES["optimal"])
        request = f"request of {demand:.4g}"
        if critic.pending:
            axes.set(xlabel="pending", ylabel="value (cost), less its mean")
        else:
            axes.set(xlabel="fraction deferred", ylabel="advantage (extra cost)")
            space = "\n" if sheet.column else " "
            request = f"pending {pending:.3g},{space}{request}"
        axes.set_title(request, fontsize="medium")
    return sheet.with_legend(figure, handles | truths)
