"""From a table's rows to a `Log`: which rows count, and in which slot."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from deferred_service._support import show
from deferred_service.model import SIZE_RANGE, Array, Floats, Ints
from deferred_service.traces._log import Log, LogError
from deferred_service.traces.reader import _cautions as cautions, _times as times
from deferred_service.traces.reader._columns import (
    COUNT_ROWS,
    Choice,
    few_valued_labels,
    likely_departure,
    refuse_late_amounts,
)
from deferred_service.traces.reader._frame import Frame
from deferred_service.traces.reader._header import kind_of
from deferred_service.traces.reader._numbers import has_point, parse_numbers
from deferred_service.traces.reader._parsed import Parsed, empty_cells
from deferred_service.traces.reader._sources import Source
from deferred_service.traces.reader._stamps import (
    TimeColumns,
    refuse_bare_dates,
    refuse_implausible_years,
)
from deferred_service.traces.reader._stays import Stays
from deferred_service.traces.reader._times import Placed
from deferred_service.traces.reader._totals import TOTAL, total_rows
from deferred_service.traces.reader._where import matching

_NOT_SELECTED = "not selected by where"
_FEW_ROWS = 5  # so many may be left out of a small log without a caution


@dataclass
class _Reading:
    source: Source
    chosen: Choice
    slot: timedelta
    zone: ZoneInfo | None
    dayfirst: bool | None
    decimal: str | None
    time_unit: str | None
    max_wait: int
    where: Mapping[int, object]
    notes: list[str] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)

    def log(self) -> Log:
        table, (time, column) = self.source.table, (self.chosen.time, self.chosen.amount)
        self.leaves = self.chosen.departure or likely_departure(table, self.chosen)
        used = [*time, *([] if column is None else [column])]
        labels = [c for c, k in enumerate(table.kinds) if k in ("text", "empty") and c not in used]
        parts = [c for c in (*labels, *few_valued_labels(table)) if c not in used]
        self.cells = self.source.read(
            sorted({*used, *parts, *self.leaves, *self.where, len(table.names)}),
            [c for c in self._plain() if c not in self.where],
        )
        self.kept = np.ones(len(self.cells[len(table.names)]), bool)
        if not len(self.kept) or not used:
            raise LogError("there are no rows with times or amounts")
        self._select()
        amounts = np.ones(len(self.kept)) if column is None else self._numbers(column)
        self._drop_fillers(amounts)
        texts = {c: np.asarray(self.cells[c]) for c in labels}
        refuse_late_amounts(table, self.chosen, texts)
        totals = total_rows([*texts.values()], amounts, self.kept, bool(time), self.notes)
        self._drop("total", totals)
        placed = self._by_time(amounts) if time else self._by_row(amounts)
        if lost := sum(n for why, n in self.skipped.items() if why not in ("total", _NOT_SELECTED)):
            many = lost > max(_FEW_ROWS, len(placed.index) / 10)
            self.notes.append(
                f"caution: {lost:,} " * many
                + "rows left out add no demand, so a slot with no other row is idle"
            )
        if time:
            named = {table.names[c]: np.asarray(self.cells[c]) for c in parts}
            self.notes += cautions.splitting_labels(placed.since, self.kept, named)
        return self._summed(placed, self._of_kept(amounts))

    def _summed(self, placed: Placed, amounts: Floats) -> Log:
        names, chosen = self.source.table.names, self.chosen
        demand = np.bincount(placed.index, amounts).astype(np.float64, copy=False)
        if demand.max() > SIZE_RANGE[1]:
            raise LogError(
                f"a slot has {demand.max():g}, over the limit of {SIZE_RANGE[1]:g}; "
                "use a larger unit"
            )
        amount = COUNT_ROWS if chosen.amount is None else names[chosen.amount]
        since = placed.since if chosen.time else None
        present = np.bincount(placed.index) > 0
        self.notes += cautions.cautions(placed.index, present, since, amounts, amount, self.slot)
        work, without, leaves = None, 0, ",".join(names[c] for c in self.leaves)
        if chosen.departure:
            stays = Stays(self.times, self.leaves, self.arrivals, self.kept, placed, self.zone)
            work, without = stays.work(amounts, self.max_wait, self.notes), stays.unknown
        elif self.leaves:
            with suppress(LogError):  # then that column holds no departures
                stays = Stays(self.times, self.leaves, self.arrivals, self.kept, placed, self.zone)
                self.notes += cautions.stays_against_slot(leaves, stays.slots, stays.waits, amounts)
        return Log(
            demand=demand,
            rows=len(amounts),
            skipped=self.skipped,
            slot=self.slot,
            start=placed.start,
            time=" + ".join(names[c] for c in chosen.time) or None,
            amount=amount,
            notes=tuple(dict.fromkeys(self.notes)),
            departure=" + ".join(names[c] for c in chosen.departure) or None,
            without_departure=without,
            _present=present,
            _work=work,
        )

    def _plain(self) -> Iterator[int]:
        """Yield the columns that need none of our own parsing, if their cells are all regular."""
        amount, table, commas = self.chosen.amount, self.source.table, self.source.commas
        if amount is not None and (
            isinstance(self.source, Frame) or has_point(table.sample[amount], self.decimal, commas)
        ):
            yield amount
        for time in self.chosen.time, self.leaves:
            kind = table.kinds[time[0]] if len(time) == 1 else None
            if kind == "date" or (kind == "number" and commas):
                yield time[0]

    def _select(self) -> None:
        if not self.where:
            return
        blank = np.logical_and.reduce([empty_cells(cells) for cells in self.cells.values()])
        for column, wanted in self.where.items():
            name, cells = self.source.table.names[column], np.asarray(self.cells[column])
            others = ~matching(name, cells, wanted, self.kept)
            self._drop(None, np.flatnonzero(others & blank))
            self._drop(_NOT_SELECTED, np.flatnonzero(others))

    def _numbers(self, column: int) -> Array:
        cells, name = self.cells[column], self.source.table.names[column]
        if self.where and not isinstance(cells, Parsed):  # the other rows may hold anything
            cells = np.where(self.kept, cells, "")
        return parse_numbers(cells, name, self.decimal, self.source.commas, self.notes)

    def _of_kept(self, values: Array) -> Array:
        return values if self.kept.all() else values[self.kept]

    def _drop(self, reason: str | None, rows: Array) -> None:
        rows = rows[self.kept[rows]]
        self.kept[rows] = False
        if reason and len(rows):
            self.skipped[reason] = self.skipped.get(reason, 0) + len(rows)

    def _drop_unreadable(self, what: str, bad: Array, column: int) -> None:
        """Leave out rows as empty or unreadable. If many are unreadable, the reading is wrong."""
        rows, cells = np.flatnonzero(bad & self.kept), self.cells[column]
        self._drop(f"empty {what}", _where(rows, lambda row: kind_of(cells[row]) == "empty"))
        self._drop("total", _where(rows, lambda row: TOTAL.match(cells[row])))
        rows = rows[self.kept[rows]]
        if not len(rows):
            return
        name, count = self.source.table.names[column], self.kept.sum()
        example = f"such as {show(cells[rows[0]])} in data row {rows[0] + 1:,}"
        if len(rows) == count or len(rows) > min(max(2, count / 2), max(20, count / 10)):
            raise LogError(
                f"{len(rows):,} of {count:,} rows have no readable {what} in {name!r}, {example}"
            )
        self.notes.append(f"some rows have no readable {what}, {example}")
        self._drop(f"unreadable {what}", rows)

    def _drop_fillers(self, amounts: Array) -> None:
        blank = (
            np.flatnonzero(np.isnan(amounts))
            if self.chosen.amount is not None
            else np.flatnonzero(empty_cells(self.cells[self.chosen.time[0]]))
        )
        blank = blank[self.kept[blank]]
        blank = _where(blank, lambda row: not any(c[row].strip() for c in self.cells.values()))
        if len(self.source.table.names) == 1 and not self.chosen.time:
            blank = _padding(blank, len(amounts))
        self._drop(None, blank)
        extra = self.cells[len(self.source.table.names)]
        long = np.flatnonzero(~empty_cells(extra) & self.kept)
        if not self.source.table.start:  # without a header, only a digit shows a number cut in two
            long = _where(long, lambda row: extra[row].isdigit())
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
        self._drop("units", _where(first, lambda row: kind_of(cells[row]) == "text"))
        slots = self.kept.cumsum() - 1
        self._drop_bad_amounts(amounts)
        return Placed(slots[self.kept], slots[self.kept], 0, None)

    def _by_time(self, amounts: Array) -> Placed:
        column = self.chosen.time[0]
        self.times = TimeColumns(self.source, self.cells, self.slot, self.dayfirst, self.time_unit)
        self.arrivals = stamps = self.times.read(self.chosen.time, self.notes)
        refuse_implausible_years(stamps, self.cells[column], self.kept)
        self._drop_unreadable("time", ~stamps.valid, column)
        self._drop_bad_amounts(amounts)
        micros, absolute = self._of_kept(stamps.micros), self._of_kept(stamps.absolute)
        if stamps.unit:
            return times.place_elapsed(micros, stamps.unit, self.slot)
        refuse_bare_dates(micros, self.slot, self.source.table.names[column], "time")
        return times.place(micros, absolute, self.slot, self.zone, self.notes)


def _padding(blank: Ints, count: int) -> Ints:
    """Return the blank rows of one column that are no slots: its ends, or double spacing."""
    filled = np.setdiff1d(np.arange(count), blank, assume_unique=True)
    if not len(filled) or (len(filled) > 3 and (np.diff(filled) == 2).all()):
        return blank
    return np.asarray(blank[(blank < filled[0]) | (blank > filled[-1])])


def _where(rows: Array, test: Callable[[int], object]) -> Ints:
    return np.array([row for row in rows.tolist() if test(row)], np.intp)
