"""Learning curves over seeds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes

from deferred_service.evaluation import CurvePoint, Evaluation
from deferred_service.model import Array
from deferred_service.pages import figures as drawing
from deferred_service.sweeps._files import Result
from deferred_service.sweeps._statistics import iqm

_MOST_MARKS = 80  # more checkpoints than this are thinned out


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
    values = [(point.gap, *(point.gap_bounds or (point.gap, point.gap))) for point in history]
    logs = np.log(np.maximum(values, drawing.GAP_FLOOR))
    return np.exp([np.interp(grid, times, each) for each in logs.T])
