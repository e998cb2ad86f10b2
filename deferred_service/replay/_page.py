"""What a backtest writes: the schedule, the fitted scenario, a page, and values for JSON."""

from pathlib import Path
from typing import Any

import numpy as np

from deferred_service._support import fixed, percent, write_atomic
from deferred_service.model import save_scenario
from deferred_service.pages import Table, csv_text, page_text, table_of
from deferred_service.pages.figures import data_uri
from deferred_service.replay import _words as words
from deferred_service.replay._backtest import Backtest
from deferred_service.replay._figures import load_figure, trade_off_figure
from deferred_service.replay._interval import periods_of, saving_interval
from deferred_service.replay._units import Units, plain
from deferred_service.traces import Schedule

REPLAY_FILES = "report.html", "schedule.csv", "scenario.toml"


def write_replay(test: Backtest, name: str, folder: Path) -> None:
    """Write `REPLAY_FILES` into a folder. `name` is that of the log."""
    page, schedule, scenario = (folder / each for each in REPLAY_FILES)
    save_scenario(test.scenario, scenario)
    write_atomic(schedule, _schedule_csv(test))
    text = page_text(
        Path(__file__).with_name("page.html"),
        title=f"What deferral would save on {name}",
        verdict=words.verdict(test),
        loses=test.loses,
        cautions=words.cautions(test),
        departures=bool(test.log.departure),
        assumptions=words.assumptions(test),
        facts=words.reading_facts(test),
        results=results_table(test),
        load_figure=data_uri(load_figure(test)),
        trade_off=test.trade_off and _trade_off_table(test),
        trade_off_figure=test.trade_off and data_uri(trade_off_figure(test)),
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
        "saving_interval": {name: saving_interval(test, name) for name in test.schedules},
        "verdict": words.verdict(test),
        "phases": test.choice.phases,
        "strength": test.choice.strength,
        "policy_notes": test.notes,
        "slots": {"all": len(test.log.demand), "replayed": len(test.held_out.demand)},
        "notes": words.remarks(test),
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
        row["saved"] = words.spell_saving(test.saving(name))
        row["95 % interval"] = words.spell_interval(test, name)
        row["share"] = fixed(test.share(name), 2)
        note = test.notes.get(name, "")
        if name == "nash" and note:
            note = "approximate"  # the whole note is too long for this table
        rows.append(row | _load_cells(test, schedule) | {"note": note})
    baseline = "even spreading" if test.log.departure else "never deferring"
    caption = f"Totals over the replayed part. 'Saved' is a percentage of the cost of {baseline}"
    if periods := periods_of(test):
        caption += f", with an interval over {periods}"
    share = "'Share' is a policy's saving divided by the clairvoyant's, which is the most possible."
    return table_of(rows, f"{caption}. {share}")


def _trade_off_table(test: Backtest) -> Table:
    never, rows = test.schedules["never"], []
    for d, schedule in test.trade_off.items():
        row = {"d": plain(d), "saved at that d": words.spell_saving(1 - schedule.cost / never.cost)}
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
