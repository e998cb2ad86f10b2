"""Curves over seeds: the gap, and the figures of `ground_truth(...).compare` that runs logged."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator

from deferred_service.evaluation import FIGURES, CurvePoint, Evaluation
from deferred_service.model import Array, Floats
from deferred_service.pages import figures as drawing
from deferred_service.pages.figures import Sheet
from deferred_service.runs import Result
from deferred_service.sweeps._statistics import iqm

_MOST_MARKS, _MOST_LOGGED = 80, 60  # more checkpoints, or logged steps, are thinned out
_STANDARD_ERRORS = 2  # by which a band reaches beyond a sampled figure


def draw_curves(
    axes: Axes,
    clock: str,
    runs: Mapping[str, Sequence[Result]],
    styles: Mapping[str, dict[str, Any]],
    baselines: Mapping[str, Evaluation],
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


def truth_figure(
    sheet: Sheet, runs: Mapping[str, Sequence[Result]], styles: Mapping[str, dict[str, Any]]
) -> Figure | None:
    """Draw a panel for each figure that any run has, and a line for each learner."""
    names = [name for name in FIGURES if any(name in r.truth for v in runs.values() for r in v)]
    if not names:
        return None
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
            _log_scale(axes)
    sheet.legend(figure, panels, handles)
    return figure


def _log_scale(axes: Axes) -> None:
    """Label it with plain numbers: at 1, 2 and 5, unless it spans over two powers of ten."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")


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
