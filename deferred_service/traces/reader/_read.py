"""Reading a demand log."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from deferred_service._support import PathLike, integer, show
from deferred_service.model import MAX_WAIT
from deferred_service.traces._log import Log, LogError
from deferred_service.traces.reader import slots
from deferred_service.traces.reader.formats import OTHER_FORMATS, Frame, open_source

_DEFAULT_WAIT = 12  # slots: in hours, a night or a working day


def read_log(
    path: PathLike | Any,
    *,
    slot: str | timedelta = "1h",
    time: str | Sequence[str] | None = None,
    amount: str | None = None,
    departure: str | Sequence[str] | None = None,
    max_wait: int = _DEFAULT_WAIT,
    where: Mapping[str, Any] | None = None,
    tz: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    time_unit: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Sum a log's amounts into slots aligned to the clock.

    `path` is a pandas DataFrame, or a file: CSV, TSV, xlsx, JSON, JSON Lines or Parquet, also
    gzipped or alone in a zip. It has a row a request or a row a slot, or just a column of amounts.
    `time` and `amount` name columns, and are found if only one reading is sensible; `time` may name
    a date and a time of day, and `amount="rows"` counts rows. `slot` is a slot's length, such as
    `5min`, and `tz` the local clock, such as `Europe/Zurich`. `where={"kind": "power"}` keeps only
    the rows with that value, or with one in a list.

    `departure` names the time at which a request leaves. It may then be served from its arrival's
    slot through its departure's, and waits at most `max_wait` slots. A row whose departure is
    missing, unreadable or before its arrival cannot wait. Without `departure`, all may wait a slot.

    The other options settle what a file leaves open, and a `LogError` names the one that is needed:

    - `dayfirst`: whether 03/04/2024 is in April (True) or in March (False).
    - `decimal`: the decimal mark, `.` or `,`, for numbers such as 1,234.
    - `time_unit`: `ms`, `s`, `min`, `h`, `d`, `w` or `slot`, for times that count from the start.
    - `sheet`: the name of a workbook's sheet, if several hold a table.
    """
    if not isinstance(path, str | os.PathLike) and not is_frame(path):
        raise LogError(f"path must name one file, got a {type(path).__name__}; {OTHER_FORMATS}")
    if decimal not in (None, ".", ","):
        raise LogError(f"decimal must be '.' or ',', got {show(decimal)}")
    if not isinstance(where, Mapping | None):
        raise LogError(f"where must be like {{'kind': 'power'}}, got {show(where)}")
    max_wait = integer("max_wait", max_wait, 1, MAX_WAIT)
    if departure is None and max_wait not in (1, _DEFAULT_WAIT):
        raise LogError(
            "max_wait needs departure (--departure); without it, work waits one slot, so choose "
            "the slot as the delay that you can afford"
        )
    options = slots.Options(
        slot=slots.read_slot(slot),
        zone=slots.read_zone(tz),
        dayfirst=dayfirst,
        decimal=decimal,
        time_unit=time_unit,
        max_wait=max_wait,
    )
    name = f"the {type(path).__name__}" if is_frame(path) else path
    try:
        source = Frame(path) if is_frame(path) else open_source(Path(path), sheet, decimal)
        table, conditions = source.table, (where or {}).items()
        wanted = {slots.find_column(table, key, "rows to keep"): each for key, each in conditions}
        chosen = slots.choose_columns(table, time, amount, departure, wanted)
        for option, value in ("time_unit", time_unit), ("departure", departure):
            if value is not None and not chosen.time:
                raise LogError(
                    f"{option} is set, but no column holds times; name one with time (--time)"
                )
        if tz is None and isinstance(source, Frame) and chosen.time:
            options = replace(options, zone=slots.read_zone(source.zone(chosen.time[0])))
        return slots.Reading(source, chosen, wanted, options).log()
    except OSError as error:
        raise LogError(f"{name}: {error.strerror or error}") from error
    except LogError as error:
        raise LogError(f"{name}: {error}") from None


def is_frame(value: object) -> bool:
    """Return whether `value` is a DataFrame or a Series, without importing pandas to ask."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)
