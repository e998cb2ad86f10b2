"""Which columns hold the time, the amount and the departure."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from deferred_service.model import Array
from deferred_service.traces._log import LogError
from deferred_service.traces.reader._cells import kind_of
from deferred_service.traces.reader._dates import HALVES, MIDNIGHT
from deferred_service.traces.reader._tables import AMOUNT, OTHER_FORMATS, TIME, TableHead, words

COUNT_ROWS = "rows"  # as the amount: each row is one unit
_HOUR_WORDS = frozenset(["hour", "hr", "stunde", "heure"])

_END = re.compile(
    r"\b(end\w*|stop\w*|depart\w*|finish\w*|until|disconnect\w*|done\w*|complet\w*|out|fin|bis)\b"
)
_LENGTH = re.compile(
    r"\b(duration|stay|cpu\w*|run\w*|wall\w*|response|wait\w*|charging|service|processing)\b"
)
_LASTING = re.compile(r"elapsed|\b(total|charg|connect|session|run|wall|cpu|wait|idle)\w* ?time\b")
_STAY = re.compile(r"duration|stay|dwell|dauer|durée|\btime (to|until) \w")
_LABEL = re.compile(
    r"\b(id|no|nr|index|idx|zip|postcode|lat|latitude|lon|lng|longitude)$"
    r"|^(session|station|port|connector|user|row|line|unnamed 0|status|code|)$"
)
_IDENTIFIER = re.compile(r"\b(id|uid|no|nr|zip|postal|code|event|ticket|serial|key)\b")
_MONEY = re.compile(r"\b(fees?|costs?|price|revenue|usd|eur|gbp|chf)\b")
_UNIT = re.compile(r"\b([kmg]?wh?|[kmgt]i?b|bytes|tokens|kg|m3)\b")
_LEAVES = re.compile(r"\b(depart|disconnect|unplug|deadline|le(ft|av))")
_FORESEEN = re.compile(r"\b(estimat|expect|plan|request|reserv|book|bill|contract|deadline)")

Names = str | Sequence[str] | None
_Clock = tuple[int, ...]  # no column, one, or a date and the parts of a time of day
_Taken = Collection[int | None]  # columns that have a role already


@dataclass(frozen=True)
class Chosen:
    time: _Clock
    amount: int | None  # None counts rows
    guessed: bool  # whether the amount was found, and not named
    departure: _Clock


class _Ambiguous(LogError):
    """Several columns could play one role."""

    columns: Sequence[int] = ()


def choose_columns(
    table: TableHead, time: Names, amount: str | None, departure: Names, filters: Collection[int]
) -> Chosen:
    """Find the columns that are not named, or ask about all that is open at once."""
    counted = amount == COUNT_ROWS and COUNT_ROWS not in map(words, table.names)
    chosen = None if amount is None or counted else find_column(table, amount, "amount")
    leaves = () if departure is None else _named(table, departure, "departure", [chosen])
    taken = {chosen, *leaves}
    questions = []
    try:
        clock = _time_columns(table, taken) if time is None else _named(table, time, "time", taken)
    except _Ambiguous as error:
        clock = tuple(error.columns)
        questions.append(str(error))
    if amount is None:
        others = [c for c in range(len(table.names)) if c not in {*taken, *clock, *filters}]
        try:
            chosen = _amount_column(table, others)
        except LogError as error:
            questions.append(str(error))
    if questions:
        raise LogError("; and ".join(questions))
    return Chosen(time=clock, amount=chosen, guessed=amount is None, departure=leaves)


def says_end(name: str) -> bool:
    return bool(_END.search(words(name)) or _LEAVES.search(words(name)))


def says_length(name: str, kind: str) -> bool:
    lasting = kind == "clock" and _LASTING.search(words(name)) and not says_end(name)
    return kind != "date" and bool(lasting or _STAY.search(words(name)))


def likely_departures(table: TableHead, chosen: Chosen) -> Iterator[_Clock]:
    """Yield the columns that may say when a request left, or else when it planned to."""
    taken, kinds = (*chosen.time, chosen.amount), table.kinds
    found = [c for c, name in enumerate(table.names) if c not in taken and says_end(name)]
    found = [c for c in found if kinds[c] in ("date", "clock", "number") and chosen.time]
    # Beside dates, a number is a time only as a Unix time.
    found = [c for c in found if kinds[c] != "number" or "date" not in kinds or _is_epoch(table, c)]
    found = [c for c in found if not _FORESEEN.search(words(table.names[c]))] or found
    leaving = [c for c in found if _LEAVES.search(words(table.names[c]))]
    for c in [c for c in leaving if kinds[c] != "clock"] or found:
        with suppress(LogError):  # a guess is no reason to refuse the log
            yield _named(table, table.names[c], "departure", taken)


def few_valued_labels(table: TableHead) -> list[int]:
    """Return the columns of numbers that name one of a few things, such as a meter."""
    return [
        c
        for c, cells in enumerate(table.sample)
        if _LABEL.search(words(table.names[c])) and 1 < len(set(cells)) <= len(cells) / 2
    ]


def _named(table: TableHead, names: str | Sequence[str], role: str, taken: _Taken) -> _Clock:
    """Return the columns of a time that is named, with those that complete its time of day."""
    if isinstance(names, str) or not isinstance(names, Sequence):
        names = [names] if names in table.names else str(names).split(",")
    clock = tuple(find_column(table, name, role) for name in names)
    if len(clock) > 2 or set(clock) & set(taken):
        raise LogError(
            f"{role} takes one column, or two for a date and a time of day; they must not be in "
            "use for the amount or for another time"
        )
    if len(clock) == 1 and table.kinds[clock[0]] != "clock":
        clock = _with_clock(table, clock[0], role, taken)
    return clock + _rest_of_clock(table, clock, taken)


def _amount_column(table: TableHead, columns: Sequence[int]) -> int:
    """Find the amounts. A column whose name has a unit wins over identifiers and money."""
    candidates = [c for c in columns if _may_be_amount(table, c)]
    if not candidates:
        raise LogError(
            f"no column holds amounts; the columns are {_listed(table)}. Name one with amount "
            f"(--amount), or count each row as 1 with amount={COUNT_ROWS!r}"
        )
    rivals = [c for c in candidates if not _is_no_demand(table, c)]
    if len(rivals) == 1 and _UNIT.search(words(table.names[rivals[0]])):
        return rivals[0]
    return _only(table, candidates, "amount")


def _is_no_demand(table: TableHead, column: int) -> bool:
    name = words(table.names[column])
    measures = _UNIT.search(name) or AMOUNT.search(name) or re.search("duration|time", name)
    whole = all(re.fullmatch(r"\d+(\.0)?", cell) for cell in _numbers(table, column))
    money = _MONEY.search(name) and (" per " in name or not _UNIT.search(name))
    return bool(money or (_IDENTIFIER.search(name) and whole and not measures))


def refuse_late_amounts(table: TableHead, chosen: Chosen, texts: Mapping[int, Array]) -> None:
    """A column that was empty in the first rows may turn out to rival the amount that was found."""
    if not chosen.guessed or chosen.amount is None:
        return
    for column, cells in texts.items():
        if table.kinds[column] == "empty" and not _LABEL.search(words(table.names[column])):
            sample = cells[:: 1 + len(cells) // 1000]
            if sum(kind_of(cell) == "number" for cell in sample) > len(sample) / 10:
                _only(table, sorted([column, chosen.amount]), "amount")


def _listed(table: TableHead, columns: Sequence[int] | None = None) -> str:
    shown = range(len(table.names)) if columns is None else columns
    return ", ".join(repr(table.names[column][:80]) for column in shown[:40])


def find_column(table: TableHead, name: str, role: str) -> int:
    """Return the column of that name. Case and spacing may differ."""
    if name in table.names:
        return table.names.index(name)
    wanted = str(name).lower().split()
    alike = [c for c, each in enumerate(table.names) if each.lower().split() == wanted]
    if len(alike) != 1:
        raise LogError(
            f"there is no column {name!r} for the {role}; the columns are {_listed(table)}"
        )
    return alike[0]


def _only(table: TableHead, candidates: Sequence[int], role: str) -> int:
    if len(candidates) > 1:
        error = _Ambiguous(
            f"the {role} could be any of {_listed(table, candidates)}; "
            f"name one with {role} (--{role})"
        )
        error.columns = candidates
        raise error
    return candidates[0]


def _numbers(table: TableHead, column: int) -> list[str]:
    return [cell.strip() for cell in table.sample[column] if kind_of(cell) == "number"]


def _is_epoch(table: TableHead, column: int) -> bool:
    """Whether a column's numbers are Unix times, in seconds or down to nanoseconds."""
    return all(re.fullmatch(r"[12]\d{9}(\d{3}){0,3}([.,]\d+)?", n) for n in _numbers(table, column))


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
        return not ((TIME.search(name) or _END.search(name)) and _is_epoch(table, column))
    return kind == "empty" and bool(AMOUNT.search(name))  # it may fill up further down


def _time_columns(table: TableHead, taken: _Taken) -> _Clock:
    """Find the arrivals: dates, or else numbers that look or are named like times."""
    names = {c: words(name) for c, name in enumerate(table.names) if c not in taken}
    candidates = [c for c in names if table.kinds[c] == "date"]
    numeric = [c for c in names if table.kinds[c] == "number" and not _LABEL.search(names[c])]
    named = [c for c in numeric if TIME.search(names[c]) and not _LENGTH.search(names[c])]
    epochs = [c for c in numeric if _is_epoch(table, c)]
    if len(table.names) > 1 and candidates:
        candidates += [c for c in named if c in epochs]
    elif len(table.names) > 1:  # a lone column of numbers holds amounts
        candidates = named or [c for c in epochs if not AMOUNT.search(names[c])]
    if not candidates:
        _refuse_unreadable_dates(table, names)
        return ()
    starts = [c for c in candidates if not _END.search(names[c])]  # a request counts as it arrives
    starts = [c for c in starts if not _LEAVES.search(names[c])] or starts
    return _named(table, table.names[_only(table, starts or candidates, "time")], "time", taken)


def _refuse_unreadable_dates(table: TableHead, names: Mapping[int, str]) -> None:
    """A column that seems meant for times must not pass for a log without any."""
    for c, name in names.items():
        dated = any(re.search(r"\d[-/:.]\w+[-/:. ]\d", cell) for cell in table.sample[c][:20])
        meant = table.kinds[c] != "number" and (dated or TIME.search(name))
        if meant or table.kinds[c] == "clock":
            example = next(filter(None, table.sample[c]), "")
            raise LogError(
                f"cannot read a date in column {table.names[c]!r}, which has {example!r}; "
                + OTHER_FORMATS
            )


def _rest_of_clock(table: TableHead, time: _Clock, taken: _Taken) -> _Clock:
    """Return the column of minutes that goes with one of hours, and that of AM and PM."""
    others = [c for c in range(len(table.names)) if time and c not in time and c not in taken]
    names = list(map(words, table.names))
    hours = len(time) == 2 and table.kinds[time[1]] == "number"
    spellings = ("minute",) if "max" in names else ("minute", "min")  # beside max, it is the least
    minutes = [c for c in others if hours and names[c] in spellings]
    halves = [
        c
        for c in others
        if table.kinds[c] == "text"
        and {cell.strip().lower() for cell in table.sample[c]} <= HALVES | {""}
        and not any(re.search(r"[ap]\.?m\b", cell, re.I) for cell in table.sample[time[-1]])
    ]
    return (*minutes[:1], *halves[:1])


def _with_clock(table: TableHead, date: int, role: str, taken: _Taken) -> _Clock:
    """Add the column with the time of day, if the dates have none."""
    cells = [cell for cell in table.sample[date] if kind_of(cell) == table.kinds[date]]
    if any(re.search(r"[1-9]\d?:\d\d|:\d?[1-9]", MIDNIGHT.sub("", cell)) for cell in cells):
        return (date,)
    names = list(map(words, table.names))
    free = [
        c for c in range(len(names)) if c not in (date, *taken) and not _LENGTH.search(names[c])
    ]
    clocks = [c for c in free if table.kinds[c] == "clock" or names[c] in _HOUR_WORDS]
    alike = [c for c in clocks if bool(_END.search(names[c])) == bool(_END.search(names[date]))]
    if len(alike or clocks) > 1:
        raise _Ambiguous(
            f"the time of day could be any of {_listed(table, alike or clocks)}; name both "
            f"columns, as in --{role} {table.names[date] + ',' + table.names[clocks[0]]!r}"
        )
    return (date, *(alike or clocks))
