"""Reading a demand log."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from deferred_service._support.checks import show
from deferred_service._support.files import PathLike
from deferred_service.model._scenario import SIZE_RANGE
from deferred_service.model._types import Array, Ints
from deferred_service.traces import _times as times
from deferred_service.traces._cautions import cautions
from deferred_service.traces._columns import COUNT_ROWS, Choice, choose_columns, kind_of
from deferred_service.traces._dates import Stamps, parse_dates
from deferred_service.traces._log import Log, LogError
from deferred_service.traces._numbers import has_point, parse_numbers
from deferred_service.traces._parsed import Parsed, empty_cells
from deferred_service.traces._sources import Source, open_source

_TOTAL = re.compile(
    r"\s*(grand |sub-?)?(totals?|totale|sum|summe|gesamt\w*|somme|average|mean)\b", re.I
)
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0+)?)?\s*$")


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
    reading is sensible; `time` may name a date and a time of day. `tz` names the local clock.
    The other options settle what a file leaves open, and a `LogError` names the one that is needed.
    """
    if decimal not in (None, ".", ","):
        raise LogError(f"decimal must be '.' or ',', got {show(decimal)}")
    length, zone = times.read_slot(slot), times.read_zone(tz)
    try:
        source = open_source(Path(path), sheet, decimal)
        chosen = choose_columns(source.layout, time, amount)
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
        layout, column = self.source.layout, self.chosen.amount
        # Without times, only a label tells a total from a slot.
        labels = [c for c, kind in enumerate(layout.kinds) if kind == "text"][
            : 1 if self.chosen.time else None
        ]
        used = [*self.chosen.time, *([] if column is None else [column])]
        self.cells = self.source.read(
            sorted({*used, *labels, len(layout.names)}), list(self._plain())
        )
        self.kept = np.ones(len(self.cells[len(layout.names)]), bool)
        if not len(self.kept) or not used:
            raise LogError("there are no rows with times or amounts")
        amounts = np.ones(len(self.kept)) if column is None else self._numbers(column)
        self._drop_fillers(amounts, labels)
        if self.chosen.time:
            index, start = self._slots(amounts)
        else:
            self.notes.append("there is no time column, so each row is a slot")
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
        self.notes += cautions(index, amounts, present, self.slot)
        return Log(
            demand=demand,
            rows=len(index),
            skipped=self.skipped,
            slot=self.slot,
            start=start,
            time=" + ".join(layout.names[c] for c in self.chosen.time) or None,
            amount=COUNT_ROWS if column is None else layout.names[column],
            notes=tuple(dict.fromkeys(self.notes)),
            _present=present,
        )

    def _plain(self) -> Iterator[int]:
        """Yield the columns that need none of our own parsing, if their cells are all regular."""
        time, amount, layout = self.chosen.time, self.chosen.amount, self.source.layout
        if amount is not None and has_point(
            layout.sample[amount], self.decimal, self.source.commas
        ):
            yield amount
        if len(time) == 1 and (layout.kinds[time[0]] == "date" or self.source.commas):
            yield time[0]

    def _numbers(self, column: int) -> Array:
        return parse_numbers(self.cells[column], self.decimal, self.source.commas, self.notes)

    def _of_kept(self, values: Array) -> Array:
        return values if self.kept.all() else values[self.kept]

    def _drop(self, reason: str | None, rows: Array) -> None:
        rows = rows[self.kept[rows]]
        self.kept[rows] = False
        if reason and len(rows):
            self.skipped[reason] = self.skipped.get(reason, 0) + len(rows)

    def _drop_unreadable(self, what: str, bad: Array, column: int) -> None:
        """Leave out rows as empty or unreadable. If most are unreadable, the reading is wrong."""
        rows, cells = np.flatnonzero(bad & self.kept), self.cells[column]
        self._drop(f"empty {what}", _where(rows, lambda row: kind_of(cells[row]) == "empty"))
        self._drop("total", _where(rows, lambda row: _TOTAL.match(cells[row])))
        rows = rows[self.kept[rows]]
        if len(rows) > max(2, self.kept.sum() / 2) or len(rows) == self.kept.sum() > 0:
            raise LogError(
                f"most rows have no readable {what} in {self.source.layout.names[column]!r}, such "
                f"as {show(cells[rows[0]])} in data row {rows[0] + 1:,}"
            )
        self._drop(f"unreadable {what}", rows)

    def _drop_fillers(self, amounts: Array, labels: Sequence[int]) -> None:
        blank = (
            np.flatnonzero(np.isnan(amounts))
            if self.chosen.amount is not None
            else np.flatnonzero(empty_cells(self.cells[self.chosen.time[0]]))
        )
        self._drop(
            None, _where(blank, lambda row: not any(c[row].strip() for c in self.cells.values()))
        )
        long = np.flatnonzero(~empty_cells(self.cells[len(self.source.layout.names)]))
        if len(long) > self.kept.sum() / 2:
            raise LogError(
                f"most rows have more fields than the header, such as data row {long[0] + 1:,}; "
                "does a number hold the separator, without quotes?"
            )
        self._drop("more fields than the header", long)
        if labels:
            self._drop_totals(amounts, labels)

    def _drop_totals(self, amounts: Array, labels: Sequence[int]) -> None:
        rows = np.flatnonzero(self.kept)
        if self.chosen.time:  # a dated total is the last row, and the sum of the others
            others = np.nansum(amounts[rows[:-1]].clip(-1e100, 1e100))
            rows = rows[-1:][np.isclose(amounts[rows[-1:]], others, rtol=1e-3)]
        self._drop(
            "total", _where(rows, lambda row: any(_TOTAL.match(self.cells[c][row]) for c in labels))
        )

    def _drop_bad_amounts(self, amounts: Array) -> None:
        if self.chosen.amount is not None:
            self._drop_unreadable("amount", ~np.isfinite(amounts), self.chosen.amount)
        self._drop("negative amount", np.flatnonzero(amounts < 0))
        if not self.kept.any():
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
            raise LogError(f"no row can be used: {reasons or 'all are blank'}")

    def _slots(self, amounts: Array) -> tuple[Ints, Any]:
        column, layout = self.chosen.time[0], self.source.layout
        cells = self.cells[column]
        if isinstance(cells, Parsed) and layout.kinds[column] == "date":
            absolute = np.full(len(cells), cells.absolute)
            stamps = Stamps(cells.values.view(np.int64), ~empty_cells(cells), absolute)
        elif layout.kinds[column] != "number":
            assert not isinstance(cells, Parsed)
            dates = cells.tolist()
            stamps = self._with_clock(dates) or parse_dates(dates, self.dayfirst, self.notes)
        else:
            values = parse_numbers(cells, None, self.source.commas, self.notes)
            if unit := times.elapsed_unit(layout.names[column], values, self.time_unit, self.slot):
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
            if not stamps.absolute.any() and len(self.chosen.time) == 2:
                days = np.datetime_as_string(stamps.micros.astype("M8[us]"), "D")
                stamps = self._with_clock(np.where(stamps.valid, days, "").tolist()) or stamps
        self._drop_unreadable("time", ~stamps.valid, column)
        self._drop_bad_amounts(amounts)
        micros = self._of_kept(stamps.micros)
        timed = any((part % 86_400_000_000).any() for part in (micros[:100], micros))
        if self.slot < timedelta(days=1) and not timed and np.ptp(micros):
            raise LogError(
                f"the times in {layout.names[column]!r} are dates without a time of day, so slot "
                "must be 1d or longer; or name both columns, as in --time 'Date,Time'"
            )
        return times.place(micros, self._of_kept(stamps.absolute), self.slot, self.zone, self.notes)

    def _with_clock(self, dates: Sequence[str]) -> Stamps | None:
        """Read the dates with their times of day, if those have a column of their own."""
        if len(self.chosen.time) < 2:
            return None
        clocks = (cell.strip() for cell in np.asarray(self.cells[self.chosen.time[1]]))
        joined = [
            f"{_MIDNIGHT.sub('', date).strip()} {f'{clock}:00' if len(clock) < 3 else clock}"
            for date, clock in zip(dates, clocks, strict=True)
        ]
        return parse_dates(joined, self.dayfirst, self.notes)


def _where(rows: Array, test: Callable[[int], object]) -> Ints:
    return np.array([row for row in rows.tolist() if test(row)], np.intp)
