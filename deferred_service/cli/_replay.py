from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from deferred_service._support import output_folder
from deferred_service.cli import _options as options
from deferred_service.cli._output import print_json, print_table, say, users_code
from deferred_service.experiments.replay import backtest
from deferred_service.traces import read_log

_Text = str | None


def replay(
    log: Annotated[
        Path, Argument(help="CSV, TSV, xlsx, JSON, JSON Lines or Parquet; also packed.")
    ],
    slot: Annotated[
        str, Option(help="A slot's length. Without departures, work waits one.")
    ] = "1h",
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
    phases: Annotated[
        str, Option(help="auto, one, day, weekdays, week, latest or level.")
    ] = "auto",
    fit_share: Annotated[float, Option(help="The share of the slots to fit on.")] = 0.7,
    agent: Annotated[list[str] | None, Option(help="A run's folder or module:function.")] = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    departure: Annotated[_Text, Option(help="The column with the time a request leaves.")] = None,
    max_wait: Annotated[int, Option(help="With departures, the most slots to wait.")] = 12,
    where: Annotated[list[str] | None, Option(help="Keep the rows with COLUMN=VALUE.")] = None,
) -> None:
    """Fit a demand log's first part, replay the rest, and show what deferral would save."""
    from deferred_service.reports import pages

    for name in pages.REPLAY_FILES:
        with suppress(OSError):  # one of them does not exist
            if out and log.samefile(out / name):
                raise ValueError(f"{name} in {out} would replace the log; choose another --out")
    read = read_log(
        log,
        slot=slot,
        time=time,
        amount=amount,
        departure=departure,
        max_wait=max_wait,
        where=_conditions(where or ()),
        tz=tz,
        dayfirst=dayfirst,
        decimal=decimal,
        time_unit=time_unit,
        sheet=sheet,
    )
    with users_code("the replay"):
        test = backtest(read, d, fit_share, sizes, phases, agents=agent or ())
    with output_folder(out, "replay", overwrite=overwrite) as folder:
        pages.write_replay(test, log.name, folder)
    if as_json:
        print_json(pages.replay_values(test, folder))
        return
    say(pages.overview(test))
    print_table(pages.results_table(test, costs=True))
    say(f"{pages.assumptions(test)}\nwritten to {folder}: {', '.join(pages.REPLAY_FILES)}")


def _conditions(given: Iterable[str]) -> dict[str, list[str]]:
    """A column that is named twice may have either value."""
    values: dict[str, list[str]] = {}
    for column, equals, value in (each.partition("=") for each in given):
        if not equals:
            raise ValueError(f"--where takes COLUMN=VALUE, such as kind=power; got {column!r}")
        values.setdefault(column, []).append(value)
    return values
