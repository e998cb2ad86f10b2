"""What all figures share. Nothing here touches pyplot or needs a screen."""

import base64
import io
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator

from deferred_service._support import encodable, write_atomic
from deferred_service.evaluation import Evaluation, Line

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C510A", "#6A3D9A")
BASELINE_STYLES: dict[str, dict[str, Any]] = {
    "optimal": {"color": "black", "linestyle": "--"},
    "nash": {"color": "#777777", "linestyle": ":"},
    "constant": {"color": "#777777", "linestyle": "-."},
    "even": {"color": "#777777", "linestyle": ":"},
    "replan": {"color": "#444444", "linestyle": (0, (6, 2))},
    "never": {"color": "#BBBBBB", "linestyle": "-"},
}
_UNDATED = {"pdf": {"CreationDate": None}}  # so that the same figure is the same file
GAP_FLOOR = 1e-6  # where a log scale ends: gaps are exact to about this


def new_figure(
    columns: int = 1, rows: int = 1, size: tuple[float, float] = (4.6, 3.5)
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, styled(list(figure.subplots(rows, columns, squeeze=False).flat))


def styled(panels: list[Axes]) -> list[Axes]:
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    return panels


def marked(style: Mapping[str, Any], size: float) -> dict[str, Any]:
    """Return a learner's style with a mark at each point: its own, or else a dot."""
    return {**style, "marker": style["marker"] or "o", "markersize": size}


def legend(
    axes: Axes, handles: Mapping[str, Any], beside: bool = False, above: bool = False
) -> None:
    """Add a legend whose labels stay text, also with a dollar sign or a leading underscore."""
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if beside else {}
    if above:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": len(handles)}
    legend_at(axes, handles, place)


def legend_at(owner: Axes | Figure, handles: Mapping[str, Any], place: Mapping[str, Any]) -> None:
    size = max(7, 0.9 * matplotlib.rcParams["font.size"])
    blanks = [" "] * len(handles)
    box = owner.legend(list(handles.values()), blanks, frameon=False, fontsize=size, **place)
    for text, label in zip(box.get_texts(), handles, strict=True):
        text.set(text=encodable(label), parse_math=False)


def title(figure: Figure, text: str, letters: int = 100) -> None:
    figure.suptitle(textwrap.fill(encodable(text), letters), parse_math=False)


def label_log_axis(axes: Axes) -> None:
    """Give the horizontal log axis a few short labels, however few powers of ten it spans."""
    low, high = axes.get_xlim()
    decades = np.log10(high / low)
    if decades < 0.7:  # a factor of five, which may hold only one of 1, 2 and 5
        axes.xaxis.set_major_locator(MaxNLocator(4))
    else:
        labelled = (1, 2, 5) if decades < 2 else (1,)
        axes.xaxis.set_major_locator(LogLocator(subs=labelled, numticks=9))
    thousands = EngFormatter(sep="")
    axes.xaxis.set_major_formatter(lambda x, _: thousands(x) if x > 1 else f"{x:g}")
    axes.xaxis.set_minor_formatter("")


def baseline_label(name: str, score: Evaluation) -> str:
    return f"{name} (approximate)" if score.note.startswith("approximate") else name


def draw_levels(axes: Axes, baselines: Mapping[str, Evaluation]) -> dict[str, Any]:
    """Make the vertical axis a log scale of gaps, and mark the baselines. Return their handles."""
    exact = baselines["optimal"].method == "exact"
    axes.set(yscale="log", ylabel="exact gap" if exact else "sampled gap")
    axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g} %")

    def between(value: float, _: object) -> str:
        """An axis under two powers of ten would have one label, or none."""
        low, high = axes.get_ylim()
        return f"{100 * value:g} %" if high < 100 * low and f"{value:.0e}"[0] in "25" else ""

    axes.yaxis.set_minor_formatter(between)
    if not exact:  # these gaps span less than two powers of ten
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        for name in "constant", "even", "replan":
            low, high = (max(each, GAP_FLOOR) for each in baselines[name].gap_bounds)
            axes.axhspan(low, high, color="#777777", alpha=0.15, lw=0)
    return {
        baseline_label(name, score): axes.axhline(
            max(score.gap, GAP_FLOOR), **BASELINE_STYLES[name]
        )
        for name, score in baselines.items()
        if name in ("never", "constant", "nash", "even", "replan")
    }


def draw_policies(
    panels: Sequence[Axes], policies: Mapping[str, tuple[Sequence[Line], Mapping[str, Any]]]
) -> dict[str, Any]:
    """Draw each policy's lines in its style, a request to a panel. Return the legend's handles."""
    handles = {}
    for name, (lines, style) in policies.items():
        phased = len({line.phase for line in lines}) > 1
        for axes, line in zip(panels, lines, strict=True):
            (handles[name],) = axes.plot(line.pending, line.deferred, **style)
            title = f"request of {line.demand:.4g}" + (f", phase {line.phase}" if phased else "")
            axes.set_title(title, fontsize="medium")
            axes.set(xlabel="pending", ylabel="amount deferred")
    return handles


def shade_reached(panels: Sequence[Axes], met: Evaluation) -> Any:
    """Shade the pending values that the system meets 99.9 % of the time."""
    top = met.pending[np.cumsum(met.probability.sum(axis=0)).searchsorted(0.999)]
    shades = [axes.axvspan(0, top, color=COLORS[0], alpha=0.08, linewidth=0) for axes in panels]
    return shades[-1]


def _render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in an SVG, the browser has it
        figure.savefig(buffer, format=kind, dpi=130, metadata=_UNDATED.get(kind))
    return buffer.getvalue()


def png(figure: Figure) -> bytes:
    return _render(figure, "png")


def save_png(figure: Figure, path: Path) -> None:
    write_atomic(path, png(figure))


def pdf(figure: Figure) -> bytes:
    return _render(figure, "pdf")


def data_uri(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(_render(figure, "svg")).decode()
