"""A pandas DataFrame as a table."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from deferred_service.model import Array
from deferred_service.traces.reader.cells import Column, parsed, text_of
from deferred_service.traces.reader.formats._header import HEAD_ROWS, find_table


class Frame:
    """A `Source`. `lengths` has the columns that held lengths of time."""

    prefers_point = True

    def __init__(self, frame: Any) -> None:
        """The index counts as columns, unless it is only numbers without a name."""
        import pandas as pd

        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        named = [
            (each.name or "index", pd.Series(each))
            for each in levels
            if each.name is not None or each.dtype.kind not in "iu"
        ]
        named += list((frame if frame.ndim == 2 else frame.to_frame(frame.name or "value")).items())
        self.lengths = {c for c, (_, column) in enumerate(named) if column.dtype.kind == "m"}
        self._columns = [_as_times_or_seconds(column) for _, column in named]
        head = zip(*(_texts(column.iloc[:HEAD_ROWS]) for column in self._columns), strict=True)
        self.table = find_table([[text_of(name) for name, _ in named], *head], named=True)

    def zone(self, column: int) -> str | None:
        """Return the name of a column's time zone, if it has one."""
        zone = getattr(self._columns[column].dtype, "tz", None)
        return getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo, or pytz

    def read(self, columns: Sequence[int], regular: Collection[int]) -> dict[int, Column]:
        past = len(self.table.names)
        blank = np.zeros(len(self._columns[0]), "S1")
        return {c: blank if c == past else self._read(c, c in regular) for c in columns}

    def _read(self, column: int, regular: bool) -> Column:
        series = self._columns[column]
        if regular and series.dtype.kind in "fiuM" and self.table.kinds[column] != "empty":
            with suppress(ValueError):
                return parsed(series)
        return _texts(series)


def _as_times_or_seconds(series: Any) -> Any:
    """Periods count at their start, and lengths of time in seconds."""
    if series.dtype.name.startswith("period"):
        return series.dt.to_timestamp()
    return series.dt.total_seconds() if series.dtype.kind == "m" else series


def _texts(series: Any) -> Array:
    return np.array(list(map(text_of, series.astype(object).where(series.notna(), None))), object)
