"""The two shapes of a figure: wide for a page, and one column wide for a paper."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from deferred_service.pages.figures import _drawing as drawing

COLUMN = 3.25  # inches, as in the two-column styles of ICML and AISTATS; others are a little wider
COLUMN_STYLE: dict[Any, Any] = {
    "font.size": 7,
    "lines.linewidth": 1.0,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3
}
_PAGE = 11.2  # inches
_PANEL, _LINE = 1.75, 0.15  # inches of height in a column: a panel, and a line of text
_LETTERS, _KEY = 54, 9  # in a line of a column; and the room that a label's key takes, in letters
_UPRIGHT_LETTERS = 20  # along the side of a small panel


@dataclass(frozen=True)
class Sheet:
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
        figure, every = drawing.new_figure(across, down, size)
        for spare in every[panels:]:
            spare.remove()
        drawing.title(figure, self.title, _LETTERS if self.column else 2 * _LETTERS)
        return figure, every[:panels]

    def legend(self, figure: Figure, panels: Sequence[Axes], handles: Mapping[str, Any]) -> None:
        """Add a legend: beside the panels on a page, and in a column below, making room for it."""
        if not self.column:
            drawing.legend(panels[-1], handles, beside=True)
            return
        for axes in panels:
            axes.set_ylabel(textwrap.fill(axes.get_ylabel(), _UPRIGHT_LETTERS))
        labels = [textwrap.fill(each, _LETTERS - _KEY) for each in handles]
        across = max(1, min(3, _LETTERS // (max(map(len, handles)) + _KEY)))
        lines = math.ceil(sum(each.count("\n") + 1 for each in labels) / across)
        figure.set_figheight(figure.get_figheight() + _LINE * lines)
        place = {"loc": "outside lower center", "ncols": across}
        drawing.legend_at(figure, dict(zip(labels, handles.values(), strict=True)), place)
