"""Cells as values: what kind each is, numbers in any spelling, and columns that pandas has parsed.

A number may have either decimal mark, grouped thousands, and a unit after it.
"""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from deferred_service.model import Array, Floats
from deferred_service.traces._log import LogError
from deferred_service.traces.reader._dates import YEARS, is_clock, is_date

_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "--", "–", "—"])

_NUMBER = re.compile(
    r"'?([+-]?(?:\d[\d.,' ]{0,40}|[.,]\d+)(?:e[+-]?\d+)?) ?([a-zµ%][a-z/]{0,9})?", re.I
)
_SPELLINGS = {  # by decimal mark; the other one groups thousands
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{2,3}})*[{group}' ]\d{{3}})"
        rf"(?:[{mark}]\d*)?(?:e[+-]?\d+)?",
        re.I,
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True, eq=False)
class Parsed:
    """A column in which every cell is a number, or every cell a time, or else is empty.

    pandas parsed it as it split the rows, which is ten times as fast as keeping text.
    """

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
    # Single bytes are compared much more quickly as numbers than as text.
    return np.asarray(column.view(np.uint8) == 0 if column.dtype == "S1" else column == "")


def text_of(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).replace("\0", " ")


@lru_cache(maxsize=65_536)
def kind_of(cell: str) -> str:
    """Return "empty", "date", "clock", "number" or "text"."""
    if cell.strip().lower() in _MISSING:
        return "empty"
    if is_date(cell):
        return "date"
    if is_clock(cell):
        return "clock"
    return "number" if _marks(_split(cell)[0]) else "text"


def _split(cell: str) -> tuple[str, str]:
    """Return a cell's number and its unit, or two empty strings."""
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").replace("’", "'")
    found = _NUMBER.fullmatch(text)
    return (found[1].strip(), found[2] or "") if found else ("", "")


def _marks(number: str) -> str:
    """Return the decimal marks with which a number can be read."""
    return "".join(mark for mark, form in _SPELLINGS.items() if number and form.fullmatch(number))


def has_point(cells: Iterable[str], decimal: str | None, prefers_point: bool) -> bool:
    """Whether a column that starts with `cells` is right if each reads as a plain float."""
    return decimal == "." or (decimal is None and (prefers_point or "." in map(_marks, cells)))


def parse_numbers(
    cells: Column, name: str, decimal: str | None, prefers_point: bool, notes: list[str]
) -> Floats:
    """Read a column of numbers; other cells become NaN.

    The whole column decides the decimal mark. `prefers_point` says that the file is
    comma-separated, JSON or a workbook, where a point is the mark unless the column shows another.
    """
    import pandas as pd

    if isinstance(cells, Parsed):
        return cells.values
    if has_point(cells[:500], decimal, prefers_point):
        with suppress(ValueError):
            return np.array(cells, np.float64)
    codes, distinct = pd.factorize(cells)
    numbers, units = zip(*map(_split, distinct), strict=True)
    marks = list(map(_marks, numbers))
    # A number without a unit has the one in the column's name, if any. 0 has every unit.
    named = re.findall(r"[^\W\d_]+", name.lower())
    used = {
        "" if unit.lower() in named else unit: cell
        for number, unit, cell, mark in zip(numbers, units, distinct, marks, strict=True)
        if mark and number.strip("0.,")
    }
    if len(used) > 1:
        one, other, *_ = used.values()
        raise LogError(f"the numbers have different units, as in {one!r} and {other!r}")
    mark = decimal or _decimal_mark(numbers, marks, prefers_point)
    group = "," if mark == "." else "."
    if any("," in number or group in number for number in numbers):
        notes.append(f"the decimal mark is {mark!r}, and {group!r} groups thousands")
    plain = str.maketrans({group: None, " ": None, "'": None, mark: "."})
    values = [
        float(number.translate(plain)) if mark in possible else np.nan
        for number, possible in zip(numbers, marks, strict=True)
    ]
    return np.array(values)[codes]  # type: ignore[no-any-return]


def _decimal_mark(numbers: tuple[str, ...], marks: list[str], prefers_point: bool) -> str:
    """Return the mark that some number can only be read with, or else the usual one."""
    proof = {mark: number for number, mark in zip(numbers, marks, strict=True) if len(mark) == 1}
    if len(proof) == 2:
        raise LogError(
            f"the numbers mix decimal marks, as in {proof['.']!r} and {proof[',']!r}; mend them, "
            "or set decimal (--decimal) to leave the others out"
        )
    if proof:
        return next(iter(proof))
    readable = [number for number, mark in zip(numbers, marks, strict=True) if mark]
    doubtful = [number for number in readable if "." in number or "," in number]
    some_whole = len(doubtful) < len(readable)  # 950 beside "1,200" in a comma-separated file
    only_points = not any("," in number for number in doubtful)
    if not doubtful or (prefers_point and (some_whole or only_points)):
        return "."
    raise LogError(
        f"the number {doubtful[0]!r} is ambiguous: is that a decimal mark, or does it group "
        "thousands? Set decimal to '.' or ',' (--decimal)"
    )
