"""Finding the table in a file's first rows: its header, and what each column holds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from deferred_service.traces._log import LogError
from deferred_service.traces.reader._dates import is_clock, is_date
from deferred_service.traces.reader._numbers import MISSING, is_number

HEAD_ROWS = 300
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
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()))


@lru_cache(maxsize=65_536)
def kind_of(cell: str) -> str:
    if cell.strip().lower() in MISSING:
        return "empty"
    return (
        "date"
        if is_date(cell)
        else "clock"
        if is_clock(cell)
        else "number"
        if is_number(cell)
        else "text"
    )


def _column_kinds(kinds: Rows, width: int) -> list[str]:
    """Return each column's commonest kind. Headers, totals and stray words weigh little."""
    result = []
    for column in range(width):
        counts = Counter(row[column] for row in kinds if column < len(row))
        weights = {**counts, "text": counts["text"] / 5.5, "empty": 0.1}
        result.append(max(weights, key=weights.__getitem__))
    return result


def find_table(head: Rows, named: bool = False) -> TableHead:
    """Find the header among titles and notes. With `named`, it is known to be the first row."""
    kinds = [[kind_of(cell) for cell in row] for row in head]
    width = max(map(len, head), default=0)
    if width > 5_000:
        raise LogError(f"a row has {width:,} columns; a log has a row for each request or slot")
    typed = {
        column: kind
        for column, kind in enumerate(_column_kinds(kinds, width))
        if kind in ("date", "clock", "number")
    }
    fitting = [
        {kind for column, kind in typed.items() if row[column : column + 1] == [kind]}
        for row in kinds
    ]
    if not typed:
        raise LogError(
            "there are no rows with times or amounts, so this is no table that can be read; "
            + OTHER_FORMATS
        )
    worded = [[c for c in typed if row[c : c + 1] == ["text"]] for row in kinds]

    def telling(cells: Sequence[str]) -> int:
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
    if header is None:
        width = Counter(len(row) for row in head if any(row)).most_common(1)[0][0]
    given = [""] * width if header is None else [cell.strip() for cell in head[header]]
    # Columns without a name count only if most rows fill them; otherwise a cell there is a stray.
    filled = [row for row in head[start:] if any(row)]
    while (
        header is not None
        and given
        and not given[-1]
        and 2 * sum(any(row[len(given) - 1 :]) for row in filled) <= len(filled)
    ):
        given.pop()
    names = [name or f"column {column + 1}" for column, name in enumerate(given)]
    names = [
        f"{name} ({column + 1})" if names.count(name) > 1 else name
        for column, name in enumerate(names)
    ]
    sample = [
        [row[column] for row in head[start:] if column < len(row)] for column in range(len(names))
    ]
    return TableHead(names, _column_kinds(kinds[start:], len(names)), start, sample)
