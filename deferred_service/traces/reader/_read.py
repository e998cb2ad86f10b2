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
from deferred_service.traces.reader._columns import choose_columns, find_column
from deferred_service.traces.reader._files import open_source
from deferred_service.traces.reader._options import ReadOptions, read_slot, read_zone
from deferred_service.traces.reader._rows import Reading
from deferred_service.traces.reader._tables import OTHER_FORMATS, Frame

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
    """Read a demand log, and sum its amounts into slots that are aligned to the clock.

    The log has a row for each request, a row for each slot, or just a column of amounts. Columns
    and formats are worked out from the file. If it can be read in two ways, the error names the
    option that settles it.

    Args:
        path: A pandas DataFrame, or a file in CSV, TSV, xlsx, JSON, JSON Lines or Parquet. The
            file may be gzipped, or alone in a zip.
        slot: The length of a slot, such as `"5min"` or a `timedelta`.
        time: The column of arrival times, or two columns with the date and the time of day.
        amount: The column of amounts. `"rows"` counts each row as 1.
        departure: The column of the times at which requests leave. A request may then be served in
            any slot from that of its arrival through that of its departure. It cannot wait if its
            departure is missing, unreadable or before its arrival. Without this option, every
            request may wait one slot.
        max_wait: With `departure`, the most slots that a request may wait, up to 24.
        where: The rows to keep, such as `{"kind": "power"}`. A list allows several values.
        tz: The local time zone, such as `"Europe/Zurich"`. Without it, times in a file that have
            an offset follow UTC.
        dayfirst: Whether 03/04/2024 is in April (True) or in March (False).
        decimal: The decimal mark, `"."` or `","`, for numbers such as 1,234.
        time_unit: The unit of times that count from the log's start: `"ms"`, `"s"`, `"min"`,
            `"h"`, `"d"`, `"w"` or `"slot"`.
        sheet: The name of the sheet to read, if several in a workbook hold a table.

    Returns:
        The `Log`. Its `notes` say what the reader decided, and hold any cautions.

    Raises:
        LogError: If the log cannot be read, or can be read in more than one way.

    Example:
        >>> import pandas as pd
        >>> from deferred_service.traces import read_log
        >>> times = ["2024-03-04 08:10", "2024-03-04 08:40", "2024-03-04 10:05"]
        >>> log = read_log(pd.DataFrame({"time": times, "kWh": [3, 4, 5]}), slot="1h")
        >>> log.demand.tolist(), log.amount
        ([7.0, 0.0, 5.0], 'kWh')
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
    options = ReadOptions(
        slot=read_slot(slot),
        zone=read_zone(tz),
        dayfirst=dayfirst,
        decimal=decimal,
        time_unit=time_unit,
        max_wait=max_wait,
    )
    name = f"the {type(path).__name__}" if is_frame(path) else path
    try:
        source = Frame(path) if is_frame(path) else open_source(Path(path), sheet, decimal)
        table, conditions = source.table, (where or {}).items()
        wanted = {find_column(table, key, "rows to keep"): each for key, each in conditions}
        chosen = choose_columns(table, time, amount, departure, wanted)
        for option, value in ("time_unit", time_unit), ("departure", departure):
            if value is not None and not chosen.time:
                raise LogError(
                    f"{option} is set, but no column holds times; name one with time (--time)"
                )
        if tz is None and isinstance(source, Frame) and chosen.time:
            options = replace(options, zone=read_zone(source.zone(chosen.time[0])))
        return Reading(source, chosen, wanted, options).log()
    except OSError as error:
        raise LogError(f"{name}: {error.strerror or error}") from error
    except LogError as error:
        raise LogError(f"{name}: {error}") from None


def is_frame(value: object) -> bool:
    """Return whether `value` is a DataFrame or a Series, without importing pandas to ask."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)
