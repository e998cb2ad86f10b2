"""What a backtest writes: the schedule, the fitted scenario and a page."""

import io
from pathlib import Path

import numpy as np

from deferred_service._support import write_atomic
from deferred_service.experiments.replay import Backtest
from deferred_service.model import save_scenario
from deferred_service.reports._tables import Table, csv_text, fixed, percent
from deferred_service.reports.pages import _replay_words as words
from deferred_service.reports.pages._drawing import data_uri
from deferred_service.reports.pages._page import write_page
from deferred_service.reports.pages._replay_figures import (
    load_figure,
    replayed_slots,
    trade_off_figure,
)
from deferred_service.reports.pages._replay_interval import periods
from deferred_service.reports.pages._replay_units import Units, plain
from deferred_service.traces import Schedule

REPLAY_FILES = "report.html", "schedule.csv", "scenario.toml"


def write_replay(test: Backtest, name: str, folder: Path) -> None:
    page, schedule, scenario = (folder / each for each in REPLAY_FILES)
    save_scenario(test.scenario, scenario)
    write_atomic(schedule, _schedule(test))
    write_page(
        page,
        "replay.html",
        title=f"What deferral would save on {name}",
        verdict=words.verdict(test),
        loses=(test.saving(test.fitted) or 0) < 0,
        cautions=words.cautions(test),
        departures=bool(test.log.departure),
        assumptions=words.assumptions(test),
        facts=words.reading_facts(test),
        results=results_table(test),
        load_figure=data_uri(load_figure(test)),
        trade_off=test.trade_off and _trade_off_table(test),
        trade_off_figure=test.trade_off and data_uri(trade_off_figure(test)),
    )


def _load_header(test: Backtest) -> list[str]:
    units = Units.of(test.log)
    waiting = (
        ["mean wait, slots"] if test.log.departure else [f"deferred, {units.amount}", "of demand"]
    )
    return [f"peak, {units.rate}", *waiting]


def _load_cells(test: Backtest, schedule: Schedule) -> list[str]:
    units, demand, deferred = (
        Units.of(test.log),
        test.held_out.demand.sum(),
        schedule.deferred.sum(),
    )
    peak, share = (
        plain(schedule.served.max() * units.to_rate),
        deferred / demand if demand else None,
    )
    if test.log.departure:
        return [peak, fixed(share, 2)]
    return [peak, plain(deferred * units.to_amount), percent(share, 1)]


def results_table(test: Backtest, costs: bool = False) -> Table:
    """Costs are in the unit squared, which tells an operator nothing; so the page has none."""
    notes = test.notes | ({"nash": "approximate"} if test.notes.get("nash") else {})
    rows = [
        [
            name,
            *[plain(schedule.cost, 6)] * costs,
            words.spell_saving(test.saving(name)),
            words.spell_interval(test, name),
            fixed(test.share(name), 2),
            *_load_cells(test, schedule),
            notes.get(name, ""),
        ]
        for name, schedule in test.schedules.items()
    ]
    header = ["policy", *["cost"] * costs, "saved", "95 % interval", "share", *_load_header(test)]
    spread = periods(test)
    caption = (
        "Totals over the replayed part. saved: of the cost of "
        f"{'even spreading' if test.log.departure else 'never deferring'}"
        + (f", with an interval over {spread[1]}" if spread else "")
        + ". share: of the clairvoyant's saving."
    )
    return Table([*header, "note"], rows, "l" + "r" * (len(header) - 1) + "l", caption)


def _trade_off_table(test: Backtest) -> Table:
    never = test.schedules["never"]
    rows = [
        [
            plain(d),
            words.spell_saving(1 - each.cost / never.cost),
            percent(1 - each.served.max() / never.served.max(), 1),
            *_load_cells(test, each),
        ]
        for d, each in test.trade_off.items()
    ]
    return Table(["d", "saved at that d", "peak cut by", *_load_header(test)], rows, "rrrrrr")


def _schedule(test: Backtest) -> str:
    import pandas as pd

    slots, demand = replayed_slots(test), test.held_out.demand
    columns = {"slot": slots, "demand": np.pad(demand, (0, len(slots) - len(demand)))}
    for name, schedule in test.schedules.items():
        columns[csv_text(f"{name}_served")] = schedule.served
        columns[csv_text(f"{name}_deferred")] = schedule.deferred
    text = io.StringIO()
    pd.DataFrame(columns).to_csv(text, index=False, float_format="%.12g", lineterminator="\n")
    return text.getvalue()
