"""Pictures and text of the last slots. Nothing is imported or drawn until a frame is asked for."""

import time
from collections import deque
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from deferred_service._support import choice
from deferred_service.model import Array

MODES = ["human", "rgb_array", "ansi"]
FPS = 8

_SHOWN = 40  # slots in a picture
_WIDTH, _HEIGHT = 640, 288  # multiples of 16, as video encoders like them
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 622, 62, 252
_INK, _GRID, _NOW, _LATE = "#222222", "#DDDDDD", "#0072B2", "#E69F00"
# The parts of a bar, from the bottom: fill and outline, and labels for one slot and longer waits.
_PARTS = (_LATE, _LATE), (_NOW, _NOW), ("white", _LATE)
_LABELS = "served a slot late", "served at once", "deferred"
_WAIT_LABELS = "served at its deadline", "other work served", "left waiting"
_BAR = 30  # characters for twice the largest size, the most that one slot of waiting allows


class _Slot(NamedTuple):
    pending: float  # that is due now
    demand: float
    served: float
    deferred: float
    cost: float


class Renderer:
    """Remembers the last slots of an episode, and shows them in one render mode."""

    def __init__(self, mode: str, largest: float, longer_waits: bool) -> None:
        self._mode, self._largest = choice("render_mode", mode, MODES), largest
        self._labels = _WAIT_LABELS if longer_waits else _LABELS
        self._window: Any = None
        self._slots: deque[_Slot] = deque(maxlen=_SHOWN)
        self._played, self._total = 0, 0.0

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None}

    def restart(self) -> None:
        self._slots.clear()
        self._played, self._total = 0, 0.0
        if self._mode == "human":
            self._show()

    def record(
        self, pending: float, demand: float, served: float, deferred: float, cost: float
    ) -> None:
        self._slots.append(_Slot(pending, demand, served, deferred, cost))
        self._played, self._total = self._played + 1, self._total + cost
        if self._mode == "human":
            self._show()

    def render(self) -> Any:
        """Return a frame or a line. In `human` mode every slot is already shown."""
        if self._mode == "human":
            return None
        return self._text() if self._mode == "ansi" else self._frame()

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window.figure)
            self._window = None

    def _costs(self) -> str:
        if not self._slots:
            return "no slot played yet"
        return f"cost {self._slots[-1].cost:<8.4g} mean {self._total / self._played:.4g}"

    def _text(self) -> str:
        """Return the last slot as a line. Its bar has = for work that was due, # for the rest."""
        if not self._slots:
            return self._costs()
        last = self._slots[-1]
        late, whole = (
            min(_BAR, round(_BAR / 2 * x / self._largest)) for x in (last.pending, last.served)
        )
        bar = "=" * late + "#" * (whole - late)
        return (
            f"slot {self._played - 1:<4} |{bar:<{_BAR}}| "
            f"demand {last.demand:<8.4g} served {last.served:<8.4g} "
            f"deferred {last.deferred:<8.4g} {self._costs()}"
        )

    def _frame(self) -> Array:
        """Draw a bar for each of the last slots, between an axis and a legend."""
        from PIL import Image, ImageDraw

        image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
        draw = ImageDraw.Draw(image)
        draw.font = _font()
        tallest = max((slot.served + slot.deferred for slot in self._slots), default=0.0)
        levels_shown = _grid_levels(tallest, self._largest)
        unit = (_BOTTOM - _TOP) / levels_shown[-1]
        for level in levels_shown:
            y = round(_BOTTOM - level * unit)
            draw.line((_LEFT, y, _RIGHT, y), _GRID)
            draw.text((_LEFT - 6, y), f"{level:.3g}", _INK, anchor="rm")
        step, first = (_RIGHT - _LEFT) // _SHOWN, self._played - len(self._slots)
        for index, slot in enumerate(self._slots):
            x = _LEFT + index * step
            levels = 0.0, slot.pending, slot.served, slot.served + slot.deferred
            ys = [round(_BOTTOM - level * unit) for level in levels]
            for low, high, (fill, edge) in zip(ys, ys[1:], _PARTS, strict=False):
                if high < low:
                    draw.rectangle((x + 1, high, x + step - 2, low), fill, edge)
            if (first + index) % 10 == 0:
                draw.text((x + step // 2, _BOTTOM + 4), str(first + index), _INK, anchor="ma")
        draw.text((_RIGHT, _HEIGHT - 4), "slot", _INK, anchor="rd")
        draw.text((_LEFT, 10), self._costs(), _INK)
        for index, (label, (fill, edge)) in enumerate(zip(self._labels, _PARTS, strict=True)):
            x = _LEFT + 190 * index
            draw.rectangle((x, 36, x + 10, 46), fill, edge)
            draw.text((x + 16, 41), label, _INK, anchor="lm")
        return np.array(image)

    def _show(self) -> None:
        """Draw in a Matplotlib window or, where there is no screen, print the slot's line."""
        from matplotlib import pyplot

        if self._window is None:
            figure = pyplot.figure(figsize=(_WIDTH / 100, _HEIGHT / 100), dpi=100, frameon=False)
            self._window = figure.figimage(self._frame())
            if figure.canvas.required_interactive_framework:
                figure.show()
        canvas = self._window.figure.canvas
        if not canvas.required_interactive_framework:
            print(self._text())
        elif pyplot.fignum_exists(self._window.figure.number):  # else the user closed it
            self._window.set_data(self._frame())
            canvas.draw_idle()
            canvas.flush_events()
            time.sleep(1 / FPS)


def _grid_levels(tallest: float, largest: float) -> Array:
    """Return 0 and three or four more levels that reach `tallest`. The axis grows in few steps."""
    step, tallest = largest / 2, tallest * (1 - 1e-12)  # a sum may round up
    while tallest > 4 * step:
        step *= 2
    return np.arange(4 if tallest <= 3 * step else 5) * step


@cache
def _font() -> Any:
    from PIL import ImageFont

    return ImageFont.load_default(13)
