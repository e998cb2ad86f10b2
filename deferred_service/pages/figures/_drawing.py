"""The style of all figures, their two shapes, and their files.

Nothing here touches pyplot or needs a screen.
"""

import base64
import io
import math
import textwrap
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator

from deferred_service._support import encodable, write_atomic

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C510A", "#6A3D9A")
# Text stays text in an SVG, and a PDF has no Type 3 fonts, which publishers refuse.
_FONTS: dict[Any, Any] = {"svg.fonttype": "none", "pdf.fonttype": 42}
_UNDATED = {"pdf": {"CreationDate": None}}  # so that the same figure is the same file
BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1)}  # a legend's place

COLUMN = 3.25  # inches, as in the two-column styles of ICML and AISTATS; others are a little wider
COLUMN_STYLE: dict[Any, Any] = {
    "font.size": 7,
    "lines.linewidth": 1.0,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
}
_PAGE = 11.2  # inches
_PANEL, _LINE = 1.75, 0.15  # inches of height in a column: a panel, and a line of text
_LETTERS, _KEY = 54, 9  # in a line of a column; and the room that a label's key takes, in letters
_UPRIGHT_LETTERS = 20  # along the side of a small panel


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


def legend(owner: Axes | Figure, handles: Mapping[str, Any], **place: Any) -> None:
    """Add a legend whose labels stay text, also with a dollar sign or a leading underscore."""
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


def log_scale(axes: Axes, label: str | Callable[[float, object], str]) -> None:
    """Make the vertical axis logarithmic, with labels at 1, 2 and 5 if it spans under 100 times."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.yaxis.set_major_formatter(label)
    axes.yaxis.set_minor_formatter("")


def percent_label(share: float, _position: object) -> str:
    return f"{100 * share:g} %"


def render(figure: Figure, kind: str) -> bytes:
    """Return the file of a figure, whose `kind` is "png", "pdf" or "svg"."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context(_FONTS):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in an SVG, the browser has it
        figure.savefig(buffer, format=kind, dpi=130, metadata=_UNDATED.get(kind))
    return buffer.getvalue()


def save_png(figure: Figure, path: Path) -> None:
    write_atomic(path, render(figure, "png"))


def data_uri(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render(figure, "svg")).decode()


@dataclass(frozen=True)
class Sheet:
    """The shape of a figure: wide for a page, or one `column` wide for a paper."""

    title: str
    column: bool

    def figure(self, panels: int, height: float = 3.4) -> tuple[Figure, list[Axes]]:
        """Return panels: side by side on a page, and in a column two abreast at most."""
        if self.column:
            across = 2 if panels > 2 else 1
            down = math.ceil(panels / across)
            size = COLUMN / across, (_PANEL if across == 1 else 0.8 * _PANEL) + _LINE / down
        else:
            across = min(panels, 4)
            down = math.ceil(panels / across)
            size = (_PAGE if panels > 1 else 0.75 * _PAGE) / across, height
        figure, every = new_figure(across, down, size)
        for spare in every[panels:]:
            spare.remove()
        title(figure, self.title, _LETTERS if self.column else 2 * _LETTERS)
        return figure, every[:panels]

    def with_legend(self, figure: Figure, handles: Mapping[str, Any]) -> Figure:
        """Add a legend: beside the panels on a page, and in a column below, making room for it."""
        if not self.column:
            legend(figure.axes[-1], handles, **BESIDE)
            return figure
        for axes in figure.axes:
            axes.set_ylabel(textwrap.fill(axes.get_ylabel(), _UPRIGHT_LETTERS))
        labels = [textwrap.fill(each, _LETTERS - _KEY) for each in handles]
        across = max(1, min(3, _LETTERS // (max(map(len, handles)) + _KEY)))
        lines = math.ceil(sum(each.count("\n") + 1 for each in labels) / across)
        figure.set_figheight(figure.get_figheight() + _LINE * lines)
        wrapped = dict(zip(labels, handles.values(), strict=True))
        legend(figure, wrapped, loc="outside lower center", ncols=across)
        return figure
