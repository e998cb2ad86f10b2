"""From a table's rows to a `Log`: which rows count, and in which slot."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from itertools import chain

import numpy as np

from deferred_service._support import show
from deferred_service.model import SIZE_RANGE, Array, Floats, Ints
from deferred_service.traces._log import Log, LogError
from deferred_service.traces.reader._cautions import (
    cautions,
    job_steps,
    splitting_labels,
    stays_against_slot,
)
from deferred_service.traces.reader._cells import (
    Column,
    Parsed,
    empty_cells,
    has_point,
    kind_of,
    parse_numbers,
    text_of,
)
from deferred_service.traces.reader._columns import (
    COUNT_ROWS,
    Chosen,
    few_valued_labels,
    likely_departures,
    refuse_late_amounts,
)
from deferred_service.traces.reader._options import ReadOptions
from deferred_service.traces.reader._slots import Placed, place, place_elapsed
from deferred_service.traces.reader._stays import Stays
from deferred_service.traces.reader._tables import Frame, Source
from deferred_service.traces.reader._times import (
    TimeColumns,
    refuse_bare_dates,
    refuse_implausible_years,
)

_NOT_SELECTED = "not selected by where"
# Rows that are left out can make idle slots, and so a false saving. A caution comes when they are
# more than this many, and more than a tenth of the rows that are used.
_FEW_ROWS = 5
_LISTED = 10  # values in a message, which is to stay one line

_AVERAGES = ("average", "mean")
_TOTAL = re.compile(
    r"\s*(grand |sub-? ?|daily |weekly |monthly )?"
    rf"(totals?|totale|sum|summe|zwischensumme|gesamt\w*|somme|{'|'.join(_AVERAGES)})\b",
    re.I,
)
_INITIALS = list("gsdwmtzaGSDWMTZA \t")  # of what _TOTAL matches: a sieve, quick on long columns


class Reading:
    """One pass through a table. `kept` marks the rows that still count, and `skipped` says why not.

    `where` has the value, or the list of values, that a column must have for its row to be kept.
    """

    def __init__(
        self, source: Source, chosen: Chosen, where: Mapping[int, object], options: ReadOptions
    ) -> None:
        self.source, self.chosen, self.where, self.options = source, chosen, where, options
        self.table = source.table
        guessed = likely_departures(self.table, chosen)
        self.ends = [chosen.departure] if chosen.departure else list(guessed)
        self.notes: list[str] = []
        self.skipped: dict[str, int] = {}

    def log(self) -> Log:
        """Read the columns that matter, leave out the rows that do not count, and sum the rest."""
        table, time, amount = self.table, self.chosen.time, self.chosen.amount
        used = time if amount is None else (*time, amount)
        labels = [c for c, k in enumerate(table.kinds) if k in ("text", "empty") and c not in used]
        parts = [c for c in (*labels, *few_valued_labels(table)) if c not in used]
        extra = len(table.names)  # this column holds the start of any field too many
        self.cells = self.source.read(
            sorted({*used, *parts, *chain(*self.ends), *self.where, extra}),
            regular=[c for c in self._regular() if c not in self.where],
        )
        self.kept = np.ones(len(self.cells[extra]), bool)
        if not len(self.kept) or not used:
            raise LogError("there are no rows with times or amounts")
        if self.where:
            self._select()
        amounts = np.ones(len(self.kept)) if amount is None else self._numbers(amount)
        self._drop_blank_rows(amounts)
        self._drop_long_rows(self.cells[extra])
        texts = {c: np.asarray(self.cells[c]) for c in labels}
        refuse_late_amounts(table, self.chosen, texts)
        totals = _total_rows([*texts.values()], amounts, self.kept, bool(time), self.notes)
        self._drop("total", totals)
        placed = self._by_time(amounts) if time else self._by_row(amounts)
        if lost := sum(n for why, n in self.skipped.items() if why not in ("total", _NOT_SELECTED)):
            note = "rows left out add no demand, so a slot with no other row is idle"
            many = lost > max(_FEW_ROWS, len(placed.index) / 10)
            self.notes.append(f"caution: {lost:,} {note}" if many else note)
        if time:
            named = {table.names[c]: np.asarray(self.cells[c]) for c in parts}
            self.notes += splitting_labels(placed.since, self.kept, named)
        return self._summed(placed, self._of_kept(amounts))

    def _summed(self, placed: Placed, amounts: Floats) -> Log:
        """Return the log of the rows that are kept, with cautions about what they hold."""
        names, chosen, slot = self.table.names, self.chosen, self.options.slot
        demand = np.bincount(placed.index, amounts).astype(np.float64, copy=False)
        if (most := demand.max()) > SIZE_RANGE[1]:
            raise LogError(
                f"a slot has a demand of {most:g}, over the limit of {SIZE_RANGE[1]:g}; give the "
                "amounts in a larger unit"
            )
        amount = COUNT_ROWS if chosen.amount is None else names[chosen.amount]
        since = placed.since if chosen.time else None
        present = np.zeros(len(demand), bool)
        present[placed.index] = True
        self.notes += cautions(placed.index, present, since, amounts, amount, self.options)
        self.notes += job_steps(self.table, self.kept)
        work, without, found = None, 0, []
        for end in self.ends:
            with nullcontext() if chosen.departure else suppress(LogError):  # a guess may be wrong
                found.append(Stays(self.times, end, self.arrivals, self.kept, placed))
        stays = max(found, key=lambda each: each.lateness, default=None)
        if stays and chosen.departure:
            work, without = stays.work(amounts, self.notes), stays.unknown
        elif stays:
            self.notes += stays_against_slot(stays, amounts)
        return Log(
            demand=demand,
            rows=len(amounts),
            skipped=self.skipped,
            slot=slot,
            start=placed.start,
            time=" + ".join(names[c] for c in chosen.time) or None,
            amount=amount,
            notes=tuple(dict.fromkeys(self.notes)),
            departure=" + ".join(names[c] for c in chosen.departure) or None,
            without_departure=without,
            _present=present,
            _work=work,
        )

    def _regular(self) -> Iterator[int]:
        """Yield the columns that need none of our own parsing, if their cells are all regular."""
        amount, point = self.chosen.amount, self.source.prefers_point
        if amount is not None and (
            isinstance(self.source, Frame)
            or has_point(self.table.sample[amount], self.options.decimal, point)
        ):
            yield amount
        for time in self.chosen.time, *self.ends:
            kind = self.table.kinds[time[0]] if len(time) == 1 else None
            if kind == "date" or (kind == "number" and point):
                yield time[0]

    def _select(self) -> None:
        blank = np.logical_and.reduce([empty_cells(cells) for cells in self.cells.values()])
        for column, wanted in self.where.items():
            name, cells = self.table.names[column], np.asarray(self.cells[column])
            others = ~_matching(name, cells, wanted, self.kept)
            self._drop(None, np.flatnonzero(others & blank))
            self._drop(_NOT_SELECTED, np.flatnonzero(others))

    def _numbers(self, column: int) -> Array:
        cells, name = self.cells[column], self.table.names[column]
        if self.where and not isinstance(cells, Parsed):  # the other rows may hold anything
            cells = np.where(self.kept, cells, "")
        decimal, prefers_point = self.options.decimal, self.source.prefers_point
        return parse_numbers(cells, name, decimal, prefers_point, self.notes)

    def _of_kept(self, values: Array) -> Array:
        return values if self.kept.all() else values[self.kept]

    def _drop(self, reason: str | None, rows: Array) -> None:
        """Leave out rows, and count them under `reason` if there is one."""
        rows = rows[self.kept[rows]]
        self.kept[rows] = False
        if reason and len(rows):
            self.skipped[reason] = self.skipped.get(reason, 0) + len(rows)

    def _drop_unreadable(self, what: str, bad: Array, column: int) -> None:
        """Leave out rows as empty or unreadable. If many are unreadable, the reading is wrong.

        Many means all rows, or at least 3 and over half, or at least 21 and over a tenth.
        """
        rows, cells = np.flatnonzero(bad & self.kept), self.cells[column]
        self._drop(f"empty {what}", _rows_with(rows, lambda row: kind_of(cells[row]) == "empty"))
        self._drop("total", _rows_with(rows, lambda row: _TOTAL.match(cells[row])))
        rows = rows[self.kept[rows]]
        if not len(rows):
            return
        name, count = self.table.names[column], self.kept.sum()
        example = f"such as {show(cells[rows[0]])} in data row {rows[0] + 1:,}"
        tolerated = min(max(2, count / 2), max(20, count / 10))  # half of a few, a tenth of many
        if len(rows) == count or len(rows) > tolerated:
            raise LogError(
                f"{len(rows):,} of {count:,} rows have no readable {what} in {name!r}, {example}"
            )
        self.notes.append(f"some rows have no readable {what}, {example}")
        self._drop(f"unreadable {what}", rows)

    def _drop_blank_rows(self, amounts: Array) -> None:
        """Leave out rows with nothing in them, unless they stand for idle slots."""
        counted = self.chosen.amount is None
        empty = empty_cells(self.cells[self.chosen.time[0]]) if counted else np.isnan(amounts)
        blank = np.flatnonzero(empty & self.kept)
        blank = _rows_with(blank, lambda row: not any(c[row].strip() for c in self.cells.values()))
        if len(self.table.names) == 1 and not self.chosen.time:
            blank = _padding(blank, len(amounts))
        self._drop(None, blank)

    def _drop_long_rows(self, extra: Column) -> None:
        """Leave out rows with more fields than the header. If most have, the reading is wrong."""
        long = np.flatnonzero(~empty_cells(extra) & self.kept)
        if not self.table.start:  # without a header, only a digit shows a number cut in two
            long = _rows_with(long, lambda row: extra[row].isdigit())
        if len(long) > self.kept.sum() / 2:
            raise LogError(
                f"most rows have more fields than the header, such as data row {long[0] + 1:,}; "
                "does a number hold the separator, without quotes?"
            )
        self._drop("more fields than the header", long)

    def _drop_bad_amounts(self, amounts: Array) -> None:
        if self.chosen.amount is not None:
            self._drop_unreadable("amount", ~np.isfinite(amounts), self.chosen.amount)
        self._drop("negative amount", np.flatnonzero(amounts < 0))
        if not self.kept.any():
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
            raise LogError(f"no row can be used: {reasons or 'all are blank'}")

    def _by_row(self, amounts: Array) -> Placed:
        self.notes.append("there is no time column, so each row is a slot")
        assert self.chosen.amount is not None
        cells, first = self.cells[self.chosen.amount], np.flatnonzero(self.kept)[:1]
        # A row of units under the header is no slot, but one without a usable amount is.
        self._drop("units", _rows_with(first, lambda row: kind_of(cells[row]) == "text"))
        slots = self.kept.cumsum() - 1
        self._drop_bad_amounts(amounts)
        return Placed(index=slots[self.kept], since=slots[self.kept], origin=0, start=None)

    def _by_time(self, amounts: Array) -> Placed:
        """Put the rows with a readable time and amount into their slots."""
        column = self.chosen.time[0]
        self.times = TimeColumns(self.source, self.cells, self.options)
        self.arrivals = arrivals = self.times.read(self.chosen.time, self.notes)
        refuse_implausible_years(arrivals, self.cells[column], self.kept)
        self._drop_unreadable("time", ~arrivals.valid, column)
        self._drop_bad_amounts(amounts)
        micros = self._of_kept(arrivals.micros)
        if arrivals.unit:
            return place_elapsed(micros, arrivals.unit, self.options)
        refuse_bare_dates(micros, self.options.slot, self.table.names[column], "time")
        return place(micros, self._of_kept(arrivals.absolute), self.options, self.notes)


def _padding(blank: Ints, count: int) -> Ints:
    """Return the blank rows of one column that are no slots: its ends, or double spacing."""
    filled = np.setdiff1d(np.arange(count), blank, assume_unique=True)
    if not len(filled) or (len(filled) > 3 and (np.diff(filled) == 2).all()):
        return blank
    return np.asarray(blank[(blank < filled[0]) | (blank > filled[-1])])


def _rows_with(rows: Array, test: Callable[[int], object]) -> Ints:
    return np.array([row for row in rows.tolist() if test(row)], np.intp)


def _matching(name: str, cells: Array, wanted: object, kept: Array) -> Array:
    """Return where a cell is `wanted`, or one in that list. Some row that is `kept` must be."""
    import pandas as pd

    choices = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]  # type: ignore[call-overload]
    keys = {_key(text_of(each)) for each in choices}
    codes, values = pd.factorize(cells)
    found: Array = np.array([_key(value) in keys for value in values])[codes]
    if not (found & kept).any():
        present = values[np.unique(codes[kept])]
        raise LogError(
            f"where selects no row: {name!r} is never {show(wanted)}, but "
            + ", ".join(map(show, present[:_LISTED]))
            + (", ..." if len(present) > _LISTED else "")
        )
    return found


def _key(text: str) -> str:
    """A column of whole numbers with a hole in it is saved as 1.0, 2.0, and so on."""
    return text.strip().removesuffix(".0")


def _total_rows(
    labels: Sequence[Array], amounts: Floats, kept: Array, timed: bool, notes: list[str]
) -> Ints:
    """Return the totals among the rows that are `kept`.

    A row with a time may be a request at a site named Total. So the rows of a label count as
    totals only if they add up to the unlabelled ones, and a doubtful label gets a caution.
    """
    found: dict[int, re.Match[str]] = {}
    for cells in labels:
        likely = np.flatnonzero(kept & np.isin(cells.astype("U1"), _INITIALS))
        matches = {cell: match for cell in set(cells[likely]) if (match := _TOTAL.match(cell))}
        if matches:
            found |= {row: matches[cells[row]] for row in likely.tolist() if cells[row] in matches}
    if not timed:
        return np.array(list(found), np.intp)
    if len(found) in (0, kept.sum()):
        return np.array([], np.intp)
    groups: dict[str, list[int]] = {}
    for row, match in found.items():
        groups.setdefault(match[0].strip().lower(), []).append(row)
    amounts = np.nan_to_num(amounts).clip(-1e100, 1e100)  # so that no sum overflows
    unlabelled = kept & ~np.isin(np.arange(len(kept)), list(found))
    others, totals = amounts[unlabelled].sum(), []
    for label, rows in groups.items():
        whole = others / unlabelled.sum() if label in _AVERAGES else others
        # A grand total and the subtotals may share one word. Each may have been rounded.
        expected = [whole, 2 * whole] if len(rows) > 1 else [whole]
        if np.isclose(amounts[rows].sum(), expected, rtol=1e-3).any():
            totals += rows
        else:
            notes.append(
                f"caution: {len(rows):,} row(s) labelled like {found[rows[0]].string!r} count as "
                "demand, since they do not add up to the others. If they are totals, remove them"
            )
    return np.array(totals, np.intp)
