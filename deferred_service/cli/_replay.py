from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from deferred_service._support import output_folder
from deferred_service.cli import _options as options
from deferred_service.cli._output import print_json, print_table, users_code
from deferred_service.experiments import backtest
from deferred_service.traces.reader import read_log

_Text = str | None


def replay(
    log: Annotated[Path, Argument(help="CSV, TSV, xlsx, JSON or JSON Lines, gzipped or not.")],
    slot: Annotated[str, Option(help="A slot's length, which is how long work may wait.")] = "1h",
    d: Annotated[float, Option("--d", help="The weight of the waiting cost.")] = 1.0,
    time: Annotated[_Text, Option(help="The time's column, or 'Date,Time' for two.")] = None,
    amount: Annotated[_Text, Option(help="The amount's column; 'rows' counts rows.")] = None,
    tz: Annotated[_Text, Option(help="The local clock, such as Europe/Zurich.")] = None,
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="For 03/04/2024.")
    ] = None,
    decimal: Annotated[_Text, Option(help="The decimal mark, '.' or ','.")] = None,
    time_unit: Annotated[
        _Text, Option(help="For times that count from the start: s, min, ...")
    ] = None,
    sheet: Annotated[_Text, Option(help="The sheet of a workbook.")] = None,
    sizes: Annotated[int, Option(help="The most sizes to fit.")] = 16,
    phases: Annotated[str, Option(help="auto, one, day or week.")] = "auto",
    fit_share: Annotated[float, Option(help="The share of the slots to fit on.")] = 0.7,
    agent: Annotated[list[str] | None, Option(help="A run's folder or module:function.")] = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Fit a demand log's first part, replay the rest, and show what deferral would save."""
    from deferred_service.reports.pages import (
        ASSUMPTIONS,
        REPLAY_FILES,
        reading_facts,
        results_table,
        write_replay,
    )

    for name in REPLAY_FILES if out else ():
        with suppress(OSError):  # one of them does not exist
            if log.samefile(Path(out or "", name)):
                raise ValueError(f"{name} in {out} would replace the log; choose another --out")
    reading = {"tz": tz, "decimal": decimal, "time_unit": time_unit, "sheet": sheet}
    read = read_log(log, slot=slot, time=time, amount=amount, dayfirst=dayfirst, **reading)
    with users_code("the replay"):
        test = backtest(read, d, fit_share, sizes, phases, agent or ())
    with output_folder(out, "replay", overwrite=overwrite) as folder:
        write_replay(test, log.name, folder)
    if as_json:
        schedules = test.schedules.items()
        print_json(
            {
                "cost": {name: each.cost for name, each in schedules},
                "peak": {name: each.served.max() for name, each in schedules},
                "deferred": {name: each.deferred.sum() for name, each in schedules},
                "share": {name: test.share(name) for name in test.schedules},
                "policy_notes": test.notes,
                "slots": {"all": len(read.demand), "replayed": len(test.held_out.demand)},
                "notes": test.remarks,
                "silences": test.silences,
                "out": str(folder),
            }
            | {k: getattr(read, k) for k in ("rows", "skipped", "time", "amount")}
        )
        return
    print("\n".join(reading_facts(test)))
    print_table(results_table(test))
    print(f"{ASSUMPTIONS}\nwritten to {folder}: {', '.join(REPLAY_FILES)}")
