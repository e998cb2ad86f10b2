"""What a backtest writes: the schedule, the fit, a page with tables and figures, and JSON."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from deferred_service._support import encodable, fixed, percent, write_atomic
from deferred_service.model import save_scenario
from deferred_service.pages import Table, csv_text, page_text, table_of
from deferred_service.pages.figures import COLORS, data_uri, legend, new_figure
from deferred_service.replay._backtest import Backtest
from deferred_service.replay._units import Units, plain
from deferred_service.replay._verdict import (
    assumptions,
    cautions,
    reading_facts,
    remarks,
    spell_interval,
    spell_saving,
    verdict,
)
from deferred_service.traces import Schedule

REPLAY_FILES = "report.html", "schedule.csv", "scenario.toml"

_WINDOW = 72  # slots shown around the peak
_LABEL = 45  # characters that fit along an axis


def write_replay(test: Backtest, name: str, folder: Path) -> None:
    """Write `REPLAY_FILES` into a folder. `name` is that of the log."""
    page, schedule, scenario = (folder / each for each in REPLAY_FILES)
    save_scenario(test.scenario, scenario)
    write_atomic(schedule, _schedule_csv(test))
    text = page_text(
        Path(__file__).with_name("page.html"),
        title=f"What deferral would save on {name}",
        verdict=verdict(test),
        loses=test.loses,
        cautions=cautions(test),
        departures=bool(test.log.departure),
        assumptions=assumptions(test),
        facts=reading_facts(test),
        results=results_table(test),
        load_figure=data_uri(_load_figure(test)),
        trade_off=test.trade_off and _trade_off_table(test),
        trade_off_figure=test.trade_off and data_uri(_trade_off_figure(test)),
    )
    write_atomic(page, text)


def replay_values(test: Backtest, folder: Path) -> dict[str, Any]:
    """Return what `--json` prints: each policy's figures by its name, and then what was read."""
    schedules = test.schedules.items()
    read = "rows", "skipped", "time", "amount", "departure", "without_departure"
    return {
        "cost": {name: each.cost for name, each in schedules},
        "peak": {name: each.served.max() for name, each in schedules},
        "deferred": {name: each.deferred.sum() for name, each in schedules},
        "share": {name: test.share(name) for name in test.schedules},
        "baseline": test.baseline,
        "saving": {name: test.saving(name) for name in test.schedules},
        "saving_interval": {name: test.interval(name) for name in test.schedules},
        "verdict": verdict(test),
        "phases": test.choice.phases,
        "strength": test.choice.strength,
        "policy_notes": test.notes,
        "slots": {"all": len(test.log.demand), "replayed": len(test.held_out.demand)},
        "notes": remarks(test),
        "silences": test.silences,
        "out": str(folder),
    } | {key: getattr(test.log, key) for key in read}


def _load_cells(test: Backtest, schedule: Schedule) -> dict[str, str]:
    """Return a schedule's peak and how much it lets wait, by title."""
    units, demand = Units.of(test.log), test.held_out.demand.sum()
    deferred = schedule.deferred.sum()
    share = deferred / demand if demand else None
    cells = {f"peak, {units.rate}": plain(schedule.served.max() * units.to_rate)}
    if test.log.departure:
        return cells | {"mean wait, slots": fixed(share, 2)}
    cells[f"deferred, {units.amount}"] = plain(deferred * units.to_amount)
    return cells | {"of demand": percent(share, 1)}


def results_table(test: Backtest, costs: bool = False) -> Table:
    """Costs are in the unit squared, which tells an operator nothing; so the page has none."""
    rows = []
    for name, schedule in test.schedules.items():
        row = {"policy": name}
        if costs:
            row["cost"] = plain(schedule.cost, 6)
        row["saved"] = spell_saving(test.saving(name))
        row["95 % interval"] = spell_interval(test, name)
        row["share"] = fixed(test.share(name), 2)
        note = test.notes.get(name, "")
        if name == "nash" and note:
            note = "approximate"  # the whole note is too long for this table
        rows.append(row | _load_cells(test, schedule) | {"note": note})
    baseline = "even spreading" if test.log.departure else "never deferring"
    caption = f"Totals over the replayed part. 'Saved' is a percentage of the cost of {baseline}"
    if test.periods:
        caption += f", with an interval over {test.periods}"
    share = "'Share' is a policy's saving divided by the clairvoyant's, which is the most possible."
    return table_of(rows, f"{caption}. {share}")


def _trade_off_table(test: Backtest) -> Table:
    never, rows = test.schedules["never"], []
    for d, schedule in test.trade_off.items():
        row = {"d": plain(d), "saved at that d": spell_saving(1 - schedule.cost / never.cost)}
        row["peak cut by"] = percent(1 - schedule.served.max() / never.served.max(), 1)
        rows.append(row | _load_cells(test, schedule))
    return table_of(rows)


def _schedule_csv(test: Backtest) -> str:
    import pandas as pd

    slots, demand = test.replayed_slots, test.held_out.demand
    columns = {"slot": slots, "demand": np.pad(demand, (0, len(slots) - len(demand)))}
    for name, schedule in test.schedules.items():
        columns[csv_text(f"{name}_served")] = schedule.served
        columns[csv_text(f"{name}_deferred")] = schedule.deferred
    return str(pd.DataFrame(columns).to_csv(index=False, float_format="%.12g", lineterminator="\n"))


def _label_loads(axes: Any, what: str, units: Units) -> None:
    axes.set_ylabel(encodable(f"{what}, {units.rate}")[:_LABEL], parse_math=False)
    axes.yaxis.set_major_formatter(lambda value, _: plain(value, 6))


def _load_figure(test: Backtest) -> Figure:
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


def _trade_off_figure(test: Backtest) -> Figure:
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
