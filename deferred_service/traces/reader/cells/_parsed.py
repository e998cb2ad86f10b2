"""Columns that pandas parsed as it split the rows, which is ten times as fast as keeping text."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from deferred_service.model import Array
from deferred_service.traces.reader.cells._dates import YEARS


@dataclass(frozen=True, eq=False)
class Parsed:
    """A column in which every cell is a number, or every cell a time, or else is empty."""

    values: Array  # float64 or datetime64[us]; NaN and NaT stand for empty cells
    absolute: bool = False  # whether times are in UTC

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, row: int) -> str:
        """Return a cell as text, for the few rows that are looked at one by one."""
        value = self.values[row]
        return "" if np.isnan(value) else str(value).removesuffix(".0")


Column = Array | Parsed  # an array holds text


def parsed(series: Any) -> Column:
    """Return a pandas column. A ValueError says that it must be read as text."""
    if series.dtype.kind in "fiu":
        return Parsed(series.to_numpy(np.float64, na_value=np.nan))
    if series.dtype.kind == "M":
        if not YEARS[0] <= series.min().year <= series.max().year <= YEARS[1]:
            raise ValueError("an implausible year, which a message must quote as it was written")
        return Parsed(series.to_numpy("M8[us]"), absolute=series.dt.tz is not None)
    return np.asarray(series.to_numpy(object, na_value=""))


def empty_cells(column: Column) -> Array:
    if isinstance(column, Parsed):
        return np.asarray(np.isnan(column.values))
    return np.asarray(column == (b"" if column.dtype.kind == "S" else ""))
