from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from deferred_service._support import output_folder
from deferred_service.cli import _options as options
from deferred_service.cli._output import print_json, print_table, say, users_code
from deferred_service.traces import read_log

_Text = str | None
_LOG = "The log, as CSV, TSV, xlsx, JSON, JSON Lines or Parquet. It may be gzipped or zipped."
_SLOT = "The length of a slot, such as 5min. Without --departure, work can wait one slot."
_TIME = "The column that has the time. Write Date,Time to join two columns."
_AMOUNT = "The column that has the amount. Write rows to count the rows instead."
_DAYFIRST = "Read 03/04/2024 as 3 April, or as March 4."
_TIME_UNIT = "The unit of times that count from the log's start, such as s or min."
_SIZES = "The most request sizes that the fitted scenario may have."
_PHASES = (
    "What the policy knows besides the demand: nothing (one), the hour (day, weekdays or week), or "
    "the recent demand (latest or level). With auto, the command chooses."
)
_FIT_SHARE = "The share of the log to fit on. The rest is replayed."
_AGENT = "Also replay this policy, given as the folder of a run or as module:function."
_DEPARTURE = "The column that has the time when a request leaves. It may wait until then."
_MAX_WAIT = "With --departure, the most slots that a request may wait."
_WHERE = "Read only the rows with this value, as in --where kind=power. You can repeat this."


def replay(
    log: Annotated[Path, Argument(help=_LOG)],
    slot: Annotated[str, Option(help=_SLOT)] = "1h",
    d: Annotated[float, Option("--d", help="The weight of the waiting cost.")] = 1.0,
    time: Annotated[_Text, Option(help=_TIME)] = None,
    amount: Annotated[_Text, Option(help=_AMOUNT)] = None,
    tz: Annotated[_Text, Option(help="The local time zone, such as Europe/Zurich.")] = None,
    dayfirst: Annotated[bool | None, Option("--dayfirst/--monthfirst", help=_DAYFIRST)] = None,
    decimal: Annotated[_Text, Option(help="The decimal mark, '.' or ','.")] = None,
    time_unit: Annotated[_Text, Option(help=_TIME_UNIT)] = None,
    sheet: Annotated[_Text, Option(help="The sheet to read from a workbook.")] = None,
    sizes: Annotated[int, Option(help=_SIZES)] = 16,
    phases: Annotated[str, Option(help=_PHASES)] = "auto",
    fit_share: Annotated[float, Option(help=_FIT_SHARE)] = 0.7,
    agent: Annotated[list[str] | None, Option(help=_AGENT)] = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    departure: Annotated[_Text, Option(help=_DEPARTURE)] = None,
    max_wait: Annotated[int, Option(help=_MAX_WAIT)] = 12,
    where: Annotated[list[str] | None, Option(help=_WHERE)] = None,
) -> None:
    """Show what deferring would save on your own demand log.

    It fits a scenario to the first part of the log, and replays several policies on the rest.

    \b
    Example:
      deferred-service replay examples/made_up_charges.csv --slot 1h
    """
    from deferred_service import replay as replays

    for name in replays.REPLAY_FILES:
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
        test = replays.backtest(read, d, fit_share, sizes, phases, agents=agent or ())
    with output_folder(out, "replay", overwrite=overwrite) as folder:
        replays.write_replay(test, log.name, folder)
    if as_json:
        print_json(replays.replay_values(test, folder))
        return
    say(replays.overview(test))
    print_table(replays.results_table(test, costs=True))
    say(f"{replays.assumptions(test)}\nwritten to {folder}: {', '.join(replays.REPLAY_FILES)}")


def _conditions(given: Iterable[str]) -> dict[str, list[str]]:
    """A column that is named twice may have either value."""
    values: dict[str, list[str]] = {}
    for column, equals, value in (each.partition("=") for each in given):
        if not equals:
            raise ValueError(f"--where takes COLUMN=VALUE, such as kind=power; got {column!r}")
        values.setdefault(column, []).append(value)
    return values
