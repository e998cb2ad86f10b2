"""What a backtest writes: the schedule, the fitted scenario and a page."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from deferred_service._support import encodable, write_atomic
from deferred_service.experiments import Backtest
from deferred_service.model import describe, save_scenario
from deferred_service.reports._tables import Table, csv_text, fixed, percent
from deferred_service.reports.pages._drawing import COLORS, data_uri, legend, new_figure
from deferred_service.reports.pages._page import write_page
from deferred_service.traces import Schedule, slot_starts

ASSUMPTIONS = (
    "The model assumes that a slot's requests count as one, that any part of it can wait, and that "
    "work waits one slot at most. A slot costs its load squared, plus d times the square of what "
    "waited."
)
_WINDOW = 72  # slots shown around the peak
_LISTED_SILENCES = 10


REPLAY_FILES = "report.html", "schedule.csv", "scenario.toml"


def write_replay(test: Backtest, name: str, folder: Path) -> None:
    page, schedule, scenario = (folder / each for each in REPLAY_FILES)
    save_scenario(test.scenario, scenario)
    write_atomic(schedule, _schedule(test))
    write_page(
        page,
        "replay.html",
        title=f"What deferral would save on {name}",
        assumptions=ASSUMPTIONS,
        facts=reading_facts(test),
        results=results_table(test),
        trade_off=_trade_off_table(test),
        load_figure=data_uri(_load_figure(test)),
        trade_off_figure=data_uri(_trade_off_figure(test)),
    )


def reading_facts(test: Backtest) -> list[str]:
    """Say what was read, what was left out and what was fitted."""
    log, held_out = test.log, len(test.held_out.demand)
    facts = [
        f"read {log.rows:,} rows into {len(log.demand):,} slots of {log.slot}, "
        f"{log.demand.sum():,.12g} in all",
        f"amount: {log.amount!r}" + (f"; time: {log.time!r}" if log.time else ""),
        *test.remarks,
        *(f"left out {count:,} row(s): {reason}" for reason, count in log.skipped.items()),
    ]
    silences, cut = test.silences, len(test.fitted_on.demand)
    for start, stop in sorted(silences, key=lambda each: each[0] - each[1])[:_LISTED_SILENCES]:
        since = f"slot {start:,}" if log.start is None else log.start + start * log.slot
        fate = "kept out of the fit" if start < cut else "replayed as no demand"
        facts.append(f"silence of {(stop - start) * log.slot} from {since}, {fate}")
    if len(silences) > _LISTED_SILENCES:
        facts.append(f"and {len(silences) - _LISTED_SILENCES:,} shorter silences")
    fitted = f"fitted on the first {cut:,} slots: {describe(test.scenario)}"
    return [*facts, f"{fitted}; replayed the last {held_out:,}"]


def _load_cells(test: Backtest, schedule: Schedule) -> list[str]:
    demand, deferred = test.held_out.demand.sum(), schedule.deferred.sum()
    return [
        f"{schedule.served.max():,.6g}",
        f"{deferred:,.0f}" if deferred >= 1e5 else f"{deferred:,.6g}",
        percent(deferred / demand if demand else None, 1),
    ]


def results_table(test: Backtest) -> Table:
    never = test.schedules["never"].cost
    rows = [
        [
            name,
            f"{schedule.cost:,.6g}",
            percent(1 - schedule.cost / never if never else None, 2),
            fixed(test.share(name), 2),
            *_load_cells(test, schedule),
            test.notes.get(name, ""),
        ]
        for name, schedule in test.schedules.items()
    ]
    header = ["policy", "cost", "saved", "share", "peak load", "deferred", "of demand", "note"]
    caption = (
        "Totals over the replayed part. share: of the clairvoyant's saving over never deferring."
    )
    return Table(header, rows, "lrrrrrrl", caption)


def _trade_off_table(test: Backtest) -> Table:
    peak = test.held_out.demand.max()
    rows = [
        [
            f"{d:g}",
            percent(1 - each.served.max() / peak if peak else None, 1),
            *_load_cells(test, each),
        ]
        for d, each in test.trade_off.items()
    ]
    return Table(["d", "peak cut by", "peak load", "deferred", "of demand"], rows, "rrrrr")


def _slot_starts(test: Backtest) -> Any:
    """The replayed slots and the one that drains: their times, or else their numbers in the log."""
    rest, count = test.held_out, len(test.held_out.demand) + 1
    return (
        np.arange(count) + len(test.fitted_on.demand)
        if rest.start is None
        else slot_starts(rest, count)
    )


def _schedule(test: Backtest) -> str:
    import pandas as pd

    columns = {"slot": _slot_starts(test), "demand": np.append(test.held_out.demand, 0)}
    for name, schedule in test.schedules.items():
        columns[csv_text(f"{name}_served")] = schedule.served
        columns[csv_text(f"{name}_deferred")] = schedule.deferred
    text = io.StringIO()
    pd.DataFrame(columns).to_csv(text, index=False, float_format="%.12g", lineterminator="\n")
    return text.getvalue()


def _load_figure(test: Backtest) -> Figure:
    figure, (window, ranked) = new_figure(2, size=(5.6, 3.6))
    loads = {"before": test.schedules["never"].served, "after": test.schedules["optimal"].served}
    first = max(0, int(loads["before"].argmax()) - _WINDOW // 2)
    shown, starts = slice(first, first + _WINDOW), _slot_starts(test)
    if test.held_out.start is None:
        window.set_xlabel("slot")
    else:
        starts = starts.tz_localize(None)
        window.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
        window.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    ranks = np.unique(np.geomspace(1, len(starts), 400).round().astype(int))
    handles = {}
    for (name, load), color in zip(loads.items(), ("#999999", COLORS[0]), strict=True):
        (handles[name],) = window.step(starts[shown], load[shown], where="post", color=color)
        ranked.plot(ranks, np.sort(load)[-ranks], color=color)
    window.set(title="Around the highest peak", ylim=(0, None))
    window.set_ylabel(encodable(f"load: {test.log.amount}")[:45], parse_math=False)
    ranked.set(
        title="All replayed slots", xscale="log", xlabel="slots, busiest first", ylim=(0, None)
    )
    legend(ranked, handles)
    return figure


def _trade_off_figure(test: Backtest) -> Figure:
    figure, (axes,) = new_figure(size=(7, 3.8))
    demand = test.held_out.demand
    points = {
        d: (100 * s.deferred.sum() / (demand.sum() or 1), s.served.max())
        for d, s in test.trade_off.items()
    }
    handles = {
        "fitted optimum": axes.plot(*zip(*points.values(), strict=True), "o-", color=COLORS[0])[0],
        "never defer": axes.plot(0, demand.max(), "s", color="#777777")[0],
        f"your d = {test.scenario.d:g}": axes.plot(
            *points[test.scenario.d], "o", ms=11, color=COLORS[1]
        )[0],
    }
    for index, (d, point) in enumerate(points.items()):
        offset = (6, 6) if index % 2 else (-22, -14)
        axes.annotate(f"d={d:g}", point, xytext=offset, textcoords="offset points", fontsize=8)
    axes.set(xlabel="demand that waits one slot, %", ylabel="peak load")
    axes.margins(0.1)
    legend(axes, handles)
    return figure
