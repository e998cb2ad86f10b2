"""Finding the table in a file's first rows, and the time and the amount among its columns."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from deferred_service.model import Array
from deferred_service.traces._log import LogError
from deferred_service.traces.reader._dates import HALVES, MIDNIGHT, is_clock, is_date
from deferred_service.traces.reader._numbers import MISSING, is_number

COUNT_ROWS = "rows"  # as the amount: each row is one unit
HOUR_WORDS = frozenset(["hour", "hr", "stunde", "heure"])

_TIME = re.compile(
    r"\b(\w*(time|stamp|date|datum|zeit)|t|ts|epoch|unix|start\w*|begin\w*|arriv\w*|created|when|slot)\b"
)
_END = re.compile(
    r"\b(end\w*|stop\w*|depart\w*|finish\w*|until|disconnect\w*|done\w*|complet\w*|out|fin|bis)\b"
)
_LENGTH = re.compile(
    r"\b(duration|stay|cpu\w*|run\w*|wall\w*|response|wait\w*|charging|service|processing)\b"
)
_LABEL = re.compile(
    r"\b(id|no|nr|index|idx|zip|postcode|lat|latitude|lon|lng|longitude)$"
    r"|^(session|station|port|connector|user|row|line|unnamed 0|status|code|)$"
)
_AMOUNT = re.compile(
    r"\b(amount|demand|value|load|energ\w*|k?wh|count|requests|tokens|size|bytes)\b"
)

Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class TableHead:
    names: list[str]
    kinds: list[str]  # date, clock, number, text or empty
    start: int  # the first row after the header
    sample: list[list[str]]  # each column's first cells


@dataclass(frozen=True)
class Choice:
    time: tuple[int, ...]  # no column, one, or a date and the parts of a time of day
    amount: int | None  # None counts rows
    guessed: bool  # whether the amount was found, and not named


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
        raise LogError("there are no rows with times or amounts")
    body = fitting.index(max(fitting, key=len))

    def promise(row: int) -> tuple[int, int, int]:
        cells = [
            words(cell) for cell, kind in zip(head[row], kinds[row], strict=True) if kind == "text"
        ]
        return len(cells), sum(bool(_TIME.search(c) or _AMOUNT.search(c)) for c in cells), row

    # A header has words where the table has numbers or dates, and none of those itself.
    above = [
        row
        for row in range(body)
        if not fitting[row] and any(kinds[row][c : c + 1] == ["text"] for c in typed)
    ]
    header = 0 if named else max(above, key=promise, default=None)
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


def choose_columns(
    table: TableHead, time: str | Sequence[str] | None, amount: str | None
) -> Choice:
    counted = amount == COUNT_ROWS and COUNT_ROWS not in map(words, table.names)
    chosen = None if amount is None or counted else _find(table, amount, "amount")
    if time is None:
        clock = _time_columns(table, chosen)
    else:
        if isinstance(time, str):
            time = [time] if time in table.names or "," not in time else time.split(",")
        clock = tuple(_find(table, name, "time") for name in time)
        if len(clock) > 2 or chosen in clock:
            raise LogError(
                "time takes one column, or a date and a time of day, and not the amount's"
            )
        clock = _with_clock(table, clock[0]) if len(clock) == 1 else clock
    clock += _rest_of_clock(table, clock, chosen)
    if amount is None:
        candidates = [
            c for c in range(len(table.names)) if c not in clock and _may_be_amount(table, c)
        ]
        if not candidates:
            raise LogError(
                f"no column holds amounts; the columns are {_listed(table)}. Name one with amount "
                f"(--amount), or count each row as 1 with amount={COUNT_ROWS!r}"
            )
        chosen = _only(table, candidates, "amount")
    return Choice(clock, chosen, amount is None)


def refuse_late_amounts(table: TableHead, chosen: Choice, texts: Mapping[int, Array]) -> None:
    """A column that was empty in the first rows may turn out to rival the amount that was found."""
    if not chosen.guessed or chosen.amount is None:
        return
    for column, cells in texts.items():
        if table.kinds[column] == "empty" and not _LABEL.search(words(table.names[column])):
            spread = cells[:: 1 + len(cells) // 1000]
            if 10 * sum(kind_of(cell) == "number" for cell in spread) > len(spread):
                _only(table, sorted([column, chosen.amount]), "amount")


def _listed(table: TableHead, columns: Sequence[int] | None = None) -> str:
    shown = range(len(table.names)) if columns is None else columns
    return ", ".join(repr(table.names[column][:80]) for column in shown[:40])


def _find(table: TableHead, name: str, role: str) -> int:
    if name in table.names:
        return table.names.index(name)
    alike = [
        c for c, each in enumerate(table.names) if each.lower().split() == str(name).lower().split()
    ]
    if len(alike) != 1:
        raise LogError(
            f"there is no column {name!r} for the {role}; the columns are {_listed(table)}"
        )
    return alike[0]


def _only(table: TableHead, candidates: Sequence[int], role: str) -> int:
    if len(candidates) > 1:
        raise LogError(
            f"the {role} could be any of {_listed(table, candidates)}; "
            f"name one with {role} (--{role})"
        )
    return candidates[0]


def _is_epoch(table: TableHead, column: int) -> bool:
    cells = [cell.strip() for cell in table.sample[column] if kind_of(cell) == "number"]
    return all(re.fullmatch(r"[12]\d{9}(\d{3}){0,3}([.,]\d+)?", cell) for cell in cells)


def _is_counter(table: TableHead, column: int) -> bool:
    """Whether a nameless first column just numbers the rows, as pandas writes it."""
    cells = [cell for cell in table.sample[column] if cell]
    numbered = any(cells == list(map(str, range(first, first + len(cells)))) for first in (0, 1))
    return numbered and len(table.names) > 1 and table.names[column] == "column 1"


def _may_be_amount(table: TableHead, column: int) -> bool:
    name, kind = words(table.names[column]), table.kinds[column]
    if _LABEL.search(name) or _is_counter(table, column):
        return False
    if kind == "number":
        return not ((_TIME.search(name) or _END.search(name)) and _is_epoch(table, column))
    return kind == "empty" and bool(_AMOUNT.search(name))  # it may fill up further down


def _time_columns(table: TableHead, amount: int | None) -> tuple[int, ...]:
    names = {c: words(name) for c, name in enumerate(table.names) if c != amount}
    candidates = [c for c in names if table.kinds[c] == "date"]
    numeric = [c for c in names if table.kinds[c] == "number" and not _LABEL.search(names[c])]
    named = [c for c in numeric if _TIME.search(names[c]) and not _LENGTH.search(names[c])]
    if candidates or len(table.names) == 1:
        candidates += [c for c in named if _is_epoch(table, c) and len(table.names) > 1]
    else:
        candidates = named or [
            c for c in numeric if _is_epoch(table, c) and not _AMOUNT.search(names[c])
        ]
    if not candidates:
        for c, name in names.items():
            dated = any(re.search(r"\d[-/:.]\w+[-/:. ]\d", cell) for cell in table.sample[c][:20])
            if table.kinds[c] == "clock" or (
                table.kinds[c] != "number" and (dated or _TIME.search(name))
            ):
                example = next(filter(None, table.sample[c]), "")
                raise LogError(
                    f"cannot read a date in column {table.names[c]!r}, which has {example!r}"
                )
        return ()
    starts = [c for c in candidates if not _END.search(names[c])]  # a request counts as it arrives
    return _with_clock(table, _only(table, starts or candidates, "time"))


def _rest_of_clock(table: TableHead, time: tuple[int, ...], amount: int | None) -> tuple[int, ...]:
    """Return the column of minutes that goes with one of hours, and that of AM and PM."""
    others = [c for c in range(len(table.names)) if time and c not in time and c != amount]
    names = list(map(words, table.names))
    hours = len(time) == 2 and table.kinds[time[1]] == "number"
    spellings = ("minute",) if "max" in names else ("minute", "min")
    minutes = [c for c in others if hours and names[c] in spellings]
    halves = [
        c
        for c in others
        if table.kinds[c] == "text"
        and {cell.strip().lower() for cell in table.sample[c]} <= HALVES | {""}
        and not any(re.search(r"[ap]\.?m\b", cell, re.I) for cell in table.sample[time[-1]])
    ]
    return (*minutes[:1], *halves[:1])


def _with_clock(table: TableHead, date: int) -> tuple[int, ...]:
    """Add the column with the time of day, if the dates have none."""
    cells = [cell for cell in table.sample[date] if kind_of(cell) == table.kinds[date]]
    if any(re.search(r"[1-9]\d?:\d\d|:\d?[1-9]", MIDNIGHT.sub("", cell)) for cell in cells):
        return (date,)
    names = list(map(words, table.names))
    clocks = [
        c
        for c, kind in enumerate(table.kinds)
        if c != date and (kind == "clock" or names[c] in HOUR_WORDS)
    ]
    clocks = [c for c in clocks if not _LENGTH.search(names[c])]
    alike = [c for c in clocks if bool(_END.search(names[c])) == bool(_END.search(names[date]))]
    if len(alike or clocks) > 1:
        raise LogError(
            f"the time of day could be any of {_listed(table, alike or clocks)}; name both "
            f"columns, as in --time {table.names[date] + ',' + table.names[clocks[0]]!r}"
        )
    return (date, *(alike or clocks))
