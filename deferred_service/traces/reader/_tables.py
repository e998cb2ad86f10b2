"""A table: finding its header and what each column holds, and reading its columns."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import mode
from typing import Any, Protocol

import numpy as np

from deferred_service.model import Array
from deferred_service.traces._log import LogError
from deferred_service.traces.reader._cells import Column, kind_of, parsed, text_of

HEAD_ROWS = 300  # that decide what the table is: far more than any titles above it
MAX_COLUMNS = 5_000  # a wider table lies on its side
OTHER_FORMATS = "for any other format, load it with pandas and pass the DataFrame to read_log"

TIME = re.compile(
    r"\b(\w*(time|stamp|date|datum|zeit)|t|ts|epoch|unix|start\w*|begin\w*|arriv\w*|created|when|slot)\b"
)
AMOUNT = re.compile(
    r"\b(amount|demand|value|load|energ\w*|k?wh|count|requests|tokens|size|bytes)\b"
)

Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class TableHead:
    names: list[str]
    kinds: list[str]  # date, clock, number, text or empty
    start: int  # the first row after the header; 0 without one
    sample: list[list[str]]  # each column's first cells


def words(name: str) -> str:
    """Return a column's name as words in lower case: `startTime_UTC` gives `start time utc`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()))


def _column_kinds(kinds: Rows, width: int) -> list[str]:
    """Return each column's commonest kind. Headers, totals and stray words weigh little."""
    result = []
    for column in range(width):
        counts = Counter(row[column] for row in kinds if column < len(row))
        # A column is text only with over 5.5 words to a value, and empty only without any cell.
        weights = {**counts, "text": counts["text"] / 5.5, "empty": 0.1}
        result.append(max(weights, key=weights.__getitem__))
    return result


def find_table(head: Rows, named: bool = False) -> TableHead:
    """Find the header among titles and notes. With `named`, it is known to be the first row."""
    kinds = [[kind_of(cell) for cell in row] for row in head]
    width = max(map(len, head), default=0)
    if width > MAX_COLUMNS:
        raise LogError(f"a row has {width:,} columns; a log has a row for each request or slot")
    usual = enumerate(_column_kinds(kinds, width))
    typed = {column: kind for column, kind in usual if kind in ("date", "clock", "number")}
    if not typed:
        raise LogError(
            "there are no rows with times or amounts, so this is no table that can be read; "
            + OTHER_FORMATS
        )
    # For each row: the kinds of its cells that fit their columns, and where it has words instead.
    fitting = [{kind for c, kind in typed.items() if row[c : c + 1] == [kind]} for row in kinds]
    worded = [[c for c in typed if row[c : c + 1] == ["text"]] for row in kinds]

    def telling(cells: Sequence[str]) -> int:
        """Count the cells that name a time or an amount."""
        return sum(bool(TIME.search(cell) or AMOUNT.search(cell)) for cell in map(words, cells))

    def may_head(row: int) -> bool:
        """A header has words above numbers or dates. Beside telling ones, a name may be a value."""
        return bool(telling([head[row][c] for c in worded[row]]) if fitting[row] else worded[row])

    def promise(row: int) -> tuple[int, int, int]:
        cells = [cell for cell, kind in zip(head[row], kinds[row], strict=True) if kind == "text"]
        return len(cells), telling(cells), row

    body = max(range(len(head)), key=lambda row: (len(fitting[row]), not may_head(row)))
    header = 0 if named else max(filter(may_head, range(body)), key=promise, default=None)
    start = 0 if header is None else header + 1
    names = _names(head, header)
    sample = [[row[c] for row in head[start:] if c < len(row)] for c in range(len(names))]
    return TableHead(names, _column_kinds(kinds[start:], len(names)), start, sample)


def _names(head: Rows, header: int | None) -> list[str]:
    """Return a name for each column, no two alike. `header` is the row that has them, if any."""
    if header is None:
        given = [""] * mode(len(row) for row in head if any(row))
    else:
        given = [cell.strip() for cell in head[header]]
        filled = [row for row in head[header + 1 :] if any(row)]
        # A last column without a name counts only if most rows fill it; else its cells are strays.
        while given and not given[-1]:
            if sum(any(row[len(given) - 1 :]) for row in filled) > len(filled) / 2:
                break
            given.pop()
    names = [name or f"column {c}" for c, name in enumerate(given, 1)]
    return [f"{name} ({c})" if names.count(name) > 1 else name for c, name in enumerate(names, 1)]


class Source(Protocol):
    table: TableHead
    prefers_point: bool  # whether a point is the decimal mark, unless a column shows otherwise

    def read(self, columns: Sequence[int], regular: Collection[int]) -> dict[int, Column]:
        """Return columns as text. One past the last holds the start of any field too many.

        Those in `regular` may come parsed, if they hold only ISO times or numbers with a point.
        """


class CellGrid:
    """A `Source` for rows that are split into cells already. With `named`, the first has names."""

    prefers_point = True

    def __init__(self, rows: list[list[str]], named: bool = False) -> None:
        self.table = find_table(rows[:HEAD_ROWS], named)
        self._body = rows[self.table.start :]

    def read(self, columns: Sequence[int], regular: Collection[int]) -> dict[int, Column]:
        past = len(self.table.names)
        # Cells cannot slip sideways here, so whatever stands beside the table does no harm.
        return {
            c: np.array([row[c] if c < min(len(row), past) else "" for row in self._body], object)
            for c in columns
        }


class Frame:
    """A `Source` for a DataFrame. `lengths` has the columns that held lengths of time."""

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
