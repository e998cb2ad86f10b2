"""Columns that pandas parsed as it split the rows, which is ten times as fast as keeping text."""

from dataclasses import dataclass

import numpy as np

from deferred_service.model import Array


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


def empty_cells(column: Column) -> Array:
    if isinstance(column, Parsed):
        return np.asarray(np.isnan(column.values))
    return np.asarray(column == (b"" if column.dtype.kind == "S" else ""))
