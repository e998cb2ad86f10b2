"""Reading a demand log."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from deferred_service._support import PathLike, show
from deferred_service.model import SIZE_RANGE, Array, Ints
from deferred_service.traces._log import Log, LogError
from deferred_service.traces.reader import _times as times
from deferred_service.traces.reader._cautions import cautions
from deferred_service.traces.reader._columns import (
    COUNT_ROWS,
    Choice,
    choose_columns,
    kind_of,
    refuse_late_amounts,
)
from deferred_service.traces.reader._dates import Stamps, parse_dates
from deferred_service.traces.reader._numbers import has_point, parse_numbers
from deferred_service.traces.reader._parsed import Parsed, empty_cells
from deferred_service.traces.reader._sources import Source, open_source
from deferred_service.traces.reader._totals import TOTAL, total_rows


def read_log(
    path: PathLike,
    *,
    slot: str | timedelta = "1h",
    time: str | Sequence[str] | None = None,
    amount: str | None = None,
    tz: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    time_unit: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Sum a log's amounts into slots aligned to the clock.

    The file is CSV, TSV, xlsx, JSON or JSON Lines, gzipped or not, with a row a request or a row a
    slot, or just a column of amounts. `time` and `amount` name columns, and are found if only one
    reading is sensible; `time` may name a date and a time of day, and `amount="rows"` counts rows.
    `slot` is a slot's length, such as `5min`, and `tz` the local clock, such as `Europe/Zurich`.

    The other options settle what a file leaves open, and a `LogError` names the one that is needed:

    - `dayfirst`: whether 03/04/2024 is in April (True) or in March (False).
    - `decimal`: the decimal mark, `.` or `,`, for numbers such as 1,234.
    - `time_unit`: `ms`, `s`, `min`, `h`, `d`, `w` or `slot`, for times that count from the start.
    - `sheet`: the name of a workbook's sheet, if several hold a table.
    """
    if not isinstance(path, str | os.PathLike):
        raise LogError(f"path must name one file, got a {type(path).__name__}; save it as CSV")
    if decimal not in (None, ".", ","):
        raise LogError(f"decimal must be '.' or ',', got {show(decimal)}")
    length, zone = times.read_slot(slot), times.read_zone(tz)
    try:
        source = open_source(Path(path), sheet, decimal)
        chosen = choose_columns(source.table, time, amount)
        if time_unit is not None and not chosen.time:
            raise LogError(
                "time_unit is set, but no column holds times; name one with time (--time)"
            )
        return _Reading(source, chosen, length, zone, dayfirst, decimal, time_unit).log()
    except OSError as error:
        raise LogError(f"{path}: {error.strerror or error}") from error
    except LogError as error:
        raise LogError(f"{path}: {error}") from None


@dataclass
class _Reading:
    source: Source
    chosen: Choice
    slot: timedelta
    zone: ZoneInfo | None
    dayfirst: bool | None
    decimal: str | None
    time_unit: str | None
    notes: list[str] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)

    def log(self) -> Log:
        table, column = self.source.table, self.chosen.amount
        used = [*self.chosen.time, *([] if column is None else [column])]
        labels = [c for c, k in enumerate(table.kinds) if k in ("text", "empty") and c not in used]
        self.cells = self.source.read(
            sorted({*used, *labels, len(table.names)}), list(self._plain())
        )
        self.kept = np.ones(len(self.cells[len(table.names)]), bool)
        if not len(self.kept) or not used:
            raise LogError("there are no rows with times or amounts")
        amounts = np.ones(len(self.kept)) if column is None else self._numbers(column)
        self._drop_fillers(amounts)
        texts = {c: np.asarray(self.cells[c]) for c in labels}
        refuse_late_amounts(table, self.chosen, texts)
        timed = bool(self.chosen.time)
        self._drop("total", total_rows([*texts.values()], amounts, self.kept, timed, self.notes))
        if self.chosen.time:
            index, start = self._slots(amounts)
        else:
            self.notes.append("there is no time column, so each row is a slot")
            assert column is not None
            first = np.flatnonzero(self.kept)[:1]  # a row of units under the header is no slot
            self._drop("units", _where(first, lambda r: kind_of(self.cells[column][r]) == "text"))
            slots = self.kept.cumsum() - 1  # a row without a usable amount keeps its slot
            self._drop_bad_amounts(amounts)
            index, start = slots[self.kept], None
        amounts, present = self._of_kept(amounts), np.bincount(index) > 0
        demand = np.bincount(index, amounts).astype(np.float64, copy=False)
        if demand.max() > SIZE_RANGE[1]:
            raise LogError(
                f"a slot has {demand.max():g}, over the limit of {SIZE_RANGE[1]:g}; "
                "use a larger unit"
            )
        if set(self.skipped) - {"total"}:
            self.notes.append("rows left out add no demand, so a slot with no other row is idle")
        self.notes += cautions(index, amounts, present, self.slot)
        return Log(
            demand=demand,
            rows=len(index),
            skipped=self.skipped,
            slot=self.slot,
            start=start,
            time=" + ".join(table.names[c] for c in self.chosen.time) or None,
            amount=COUNT_ROWS if column is None else table.names[column],
            notes=tuple(dict.fromkeys(self.notes)),
            _present=present,
        )

    def _plain(self) -> Iterator[int]:
        """Yield the columns that need none of our own parsing, if their cells are all regular."""
        time, amount, table = self.chosen.time, self.chosen.amount, self.source.table
        if amount is not None and has_point(table.sample[amount], self.decimal, self.source.commas):
            yield amount
        if len(time) == 1 and (table.kinds[time[0]] == "date" or self.source.commas):
            yield time[0]

    def _numbers(self, column: int) -> Array:
        cells, name = self.cells[column], self.source.table.names[column]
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
        blank = _where(blank, lambda row: not any(c[row].strip() for c in self.cells.values()))
        if len(self.source.table.names) == 1 and not self.chosen.time:
            blank = _padding(blank, len(amounts))
        self._drop(None, blank)
        long = np.flatnonzero(~empty_cells(self.cells[len(self.source.table.names)]))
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

    def _slots(self, amounts: Array) -> tuple[Ints, Any]:
        column, table = self.chosen.time[0], self.source.table
        cells = self.cells[column]
        if isinstance(cells, Parsed) and table.kinds[column] == "date":
            absolute = np.full(len(cells), cells.absolute)
            stamps = Stamps(cells.values.view(np.int64), ~empty_cells(cells), absolute)
        elif table.kinds[column] != "number":
            assert not isinstance(cells, Parsed)
            dates = cells.tolist()
            stamps = self._with_clock(dates) or parse_dates(dates, self.dayfirst, self.notes)
        else:
            values = parse_numbers(cells, table.names[column], None, self.source.commas, self.notes)
            if unit := times.elapsed_unit(table.names[column], values, self.time_unit, self.slot):
                self._drop_unreadable("time", ~(np.abs(values) < 1e18), column)
                self._drop_bad_amounts(amounts)
                self.notes.append(
                    f"times count from the log's start, in units of {timedelta(microseconds=unit)}"
                )
                index = np.round(values[self.kept] * unit) // (
                    self.slot / timedelta(microseconds=1)
                )
                return times.count_from_first(index, values[self.kept], self.slot), None
            stamps = times.numeric_stamps(values, cells, self.notes)
            if not stamps.absolute.any() and len(self.chosen.time) > 1:
                days = np.datetime_as_string(stamps.micros.astype("M8[us]"), "D")
                stamps = self._with_clock(np.where(stamps.valid, days, "").tolist()) or stamps
        self._drop_unreadable("time", ~stamps.valid, column)
        self._drop_bad_amounts(amounts)
        micros = self._of_kept(stamps.micros)
        timed = any((part % 86_400_000_000).any() for part in (micros[:100], micros))
        if self.slot < timedelta(days=1) and not timed and np.ptp(micros):
            raise LogError(
                f"the times in {table.names[column]!r} are dates without a time of day, so slot "
                "must be 1d or longer; or name both columns, as in --time 'Date,Time'"
            )
        absolute = self._of_kept(stamps.absolute)
        names = " ".join(table.names[c] for c in self.chosen.time)
        if not absolute.all() and times.says_utc(names):
            self.notes.append("times are read as UTC, as their column's name says")
            absolute = np.ones_like(absolute)
        return times.place(micros, absolute, self.slot, self.zone, self.notes)

    def _with_clock(self, dates: Sequence[str]) -> Stamps | None:
        """Read the dates with their times of day, if those have a column of their own."""
        if len(self.chosen.time) < 2:
            return None
        parts = [[cell.strip() for cell in np.asarray(self.cells[c])] for c in self.chosen.time[1:]]
        joined = times.joined(dates, parts)
        return parse_dates(joined, self.dayfirst, self.notes)


def _padding(blank: Ints, count: int) -> Ints:
    """Return the blank rows of one column that are no slots: its ends, or double spacing."""
    filled = np.setdiff1d(np.arange(count), blank, assume_unique=True)
    if not len(filled) or (len(filled) > 3 and (np.diff(filled) == 2).all()):
        return blank
    return np.asarray(blank[(blank < filled[0]) | (blank > filled[-1])])


def _where(rows: Array, test: Callable[[int], object]) -> Ints:
    return np.array([row for row in rows.tolist() if test(row)], np.intp)
