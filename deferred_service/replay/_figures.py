"""The figures of a backtest's page."""

from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from deferred_service._support import encodable
from deferred_service.pages.figures import COLORS, legend, new_figure
from deferred_service.replay._backtest import Backtest
from deferred_service.replay._units import Units, plain

_WINDOW = 72  # slots shown around the peak
_LABEL = 45  # characters that fit along an axis


def _label_loads(axes: Any, what: str, units: Units) -> None:
    axes.set_ylabel(encodable(f"{what}, {units.rate}")[:_LABEL], parse_math=False)
    axes.yaxis.set_major_formatter(lambda value, _: plain(value, 6))


def load_figure(test: Backtest) -> Figure:
    """Draw the load with and without the fitted policy: around the peak, and of all slots."""
    figure, (window, ranked) = new_figure(2, size=(5.6, 3.6))
    units = Units.of(test.log)
    colors = {test.baseline: COLORS[1], "never": "#999999", test.fitted: COLORS[0]}
    loads = {n: s.served * units.to_rate for n, s in test.schedules.items() if n in colors}
    first = max(0, int(loads[test.baseline].argmax()) - _WINDOW // 2)
    shown, starts = slice(first, first + _WINDOW), test.replayed_slots
    if test.held_out.start is None:
        window.set_xlabel("slot")
    else:
        starts = starts.tz_localize(None)
        window.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
        window.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    ranks = np.unique(np.geomspace(1, len(starts), 400).round().astype(int))  # a small file
    handles = {}
    for name, load in loads.items():
        color = colors[name]
        (handles[name],) = window.step(starts[shown], load[shown], where="post", color=color)
        ranked.plot(ranks, np.sort(load)[-ranks], color=color)
    window.set(title="Around the highest peak", ylim=(0, None))
    for axes in window, ranked:
        _label_loads(axes, "load", units)
    ranked.set(
        title="All replayed slots", xscale="log", xlabel="slots, busiest first", ylim=(0, None)
    )
    ranked.xaxis.set_major_formatter(lambda value, _: plain(value))
    ranked.xaxis.set_minor_formatter("")
    legend(ranked, handles)
    return figure


def trade_off_figure(test: Backtest) -> Figure:
    """Draw the peak against the share of demand that waits, for each d that was tried."""
    figure, (axes,) = new_figure(size=(7, 3.8))
    demand, units = test.held_out.demand, Units.of(test.log)
    points = {
        d: (100 * s.deferred.sum() / (demand.sum() or 1), s.served.max() * units.to_rate)
        for d, s in test.trade_off.items()
    }
    (line,) = axes.plot(*zip(*points.values(), strict=True), "o-", color=COLORS[0])
    (never,) = axes.plot(0, demand.max() * units.to_rate, "s", color="#777777")
    (chosen,) = axes.plot(*points[test.scenario.d], "o", ms=11, color=COLORS[1])
    for index, (d, point) in enumerate(points.items()):
        offset = (6, 6) if index % 2 else (-22, -14)  # on either side in turn, so as not to overlap
        axes.annotate(f"d={plain(d)}", point, xytext=offset, textcoords="offset points", fontsize=8)
    axes.set(xlabel="demand that waits one slot, %")
    _label_loads(axes, "peak", units)
    axes.margins(0.1)
    yours = f"your d = {plain(test.scenario.d)}"
    legend(axes, {"fitted optimum": line, "never defer": never, yours: chosen})
    return figure
