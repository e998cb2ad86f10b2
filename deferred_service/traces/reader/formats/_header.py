"""Finding the table in a file's first rows: its header, and what each column holds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mode

from deferred_service.traces._log import LogError
from deferred_service.traces.reader.cells import kind_of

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
