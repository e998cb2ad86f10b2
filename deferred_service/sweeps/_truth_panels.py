"""The figures of `ground_truth(...).compare` against steps, for the learners that logged them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator

from deferred_service.evaluation import FIGURES
from deferred_service.model import Floats
from deferred_service.pages import figures as drawing
from deferred_service.pages.figures import Sheet
from deferred_service.sweeps._files import Result

_MOST_MARKS = 60  # more logged steps than this are thinned out
_STANDARD_ERRORS = 2  # by which a band reaches beyond a sampled figure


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
    steps = steps[np.unique(np.linspace(0, len(steps) - 1, _MOST_MARKS).astype(int))]

    def at_steps(result: Result, key: str) -> Floats:
        known, values = np.transpose(result.truth.get(key, [(0, 0.0)]))
        beyond = np.nan if key == name else None
        return np.asarray(np.interp(steps, known, values, left=beyond, right=beyond))

    values = np.array([at_steps(each, name) for each in results])
    margins = _STANDARD_ERRORS * np.array([at_steps(each, f"{name}_se") for each in results])
    band = np.nanmin(values - margins, axis=0), np.nanmax(values + margins, axis=0)
    return steps, np.nanmedian(values, axis=0), *band
