"""A log's time columns as instants: dates, dates beside times of day, or numbers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from deferred_service._support import choice
from deferred_service.model import Array
from deferred_service.traces._log import LogError
from deferred_service.traces.reader._cells import Column, Parsed, empty_cells, parse_numbers
from deferred_service.traces.reader._dates import HALVES, MIDNIGHT, YEARS, Stamps, parse_dates
from deferred_service.traces.reader._options import DAY, SECOND, UNITS, ReadOptions
from deferred_service.traces.reader._tables import Source, words

_RANGE = np.array([str(YEARS[0]), str(YEARS[1] + 1)], "M8[us]").astype(np.int64)
_SERIAL_1970, _SERIAL_2101 = 25_569, 73_416  # as spreadsheets count days


@dataclass(frozen=True)
class TimeColumns:
    source: Source
    cells: Mapping[int, Column]
    options: ReadOptions

    def read(self, columns: Sequence[int], notes: list[str], like: Stamps | None = None) -> Stamps:
        """Read one time a row. Where departures leave it open, they are `like` the arrivals."""
        table, cells = self.source.table, self.cells[columns[0]]
        name, kind = table.names[columns[0]], table.kinds[columns[0]]
        clocks = [[cell.strip() for cell in np.asarray(self.cells[c])] for c in columns[1:]]
        dayfirst = self.options.dayfirst if like is None else like.dayfirst
        if isinstance(cells, Parsed) and kind == "date":
            absolute = np.full(len(cells), cells.absolute)
            stamps = Stamps(cells.values.view(np.int64), ~empty_cells(cells), absolute)
        elif kind != "number":
            assert not isinstance(cells, Parsed)
            stamps = parse_dates(_joined(cells.tolist(), clocks), dayfirst, notes)
        else:
            values = parse_numbers(cells, name, None, self.source.prefers_point, notes)
            if unit := _elapsed_unit(name, values, self.options, like):
                length = timedelta(microseconds=unit)
                notes.append(f"times count from the log's start, in units of {length}")
                valid = np.abs(values) < 1e18  # neither NaN nor beyond int64
                micros = np.round(np.where(valid, values, 0) * unit)
                return Stamps(micros, valid, np.zeros_like(valid), unit=unit)
            stamps = _numeric_stamps(values, notes)
            if not stamps.absolute.any() and len(columns) > 1:
                days = np.datetime_as_string(stamps.micros.astype("M8[us]"), "D")
                dates = _joined(np.where(stamps.valid, days, "").tolist(), clocks)
                stamps = replace(parse_dates(dates, None, notes), implausible=stamps.implausible)
        names = " ".join(table.names[c] for c in columns)
        if _says_utc(names) and not stamps.absolute[stamps.valid].all():
            notes.append("times are read as UTC, as their column's name says")
            stamps = replace(stamps, absolute=np.ones_like(stamps.absolute))
        return stamps


def refuse_implausible_years(stamps: Stamps, cells: Column, kept: Array) -> None:
    """Refuse a log with such a year in a row that is `kept`, and say how to mend it."""
    if not (odd := stamps.implausible & kept).any():
        return
    if not (stamps.valid & kept).any():
        advice = (
            ", and every row has such a year. Write the years in full, or shift the times "
            "in a DataFrame and pass that to read_log"
        )
    elif odd.sum() == 1:
        advice = ". Mend or remove that row"
    else:
        advice = f", and {odd.sum():,} rows have such a year. Mend or remove them"
    row = int(odd.argmax())
    raise LogError(
        f"the time {cells[row]!r} in data row {row + 1:,} has an implausible year; years from "
        f"{YEARS[0]} to {YEARS[1]} are read{advice}"
    )


def refuse_bare_dates(micros: Array, slot: timedelta, name: str, role: str) -> None:
    timed = any((part % DAY).any() for part in (micros[:100], micros))  # the first is quicker
    if slot < timedelta(days=1) and not timed and np.ptp(micros):
        raise LogError(
            f"the times in {name!r} are dates without a time of day, so slot must be 1d or "
            f"longer; or name both columns, as in --{role} 'Date,Time'"
        )


def _says_utc(name: str) -> bool:
    """Whether a column's name has UTC or GMT without an offset after it."""
    return bool(re.search(r"\b(utc|gmt)\b(?! 0?[1-9])", words(name)))


def _joined(dates: list[str], parts: list[list[str]]) -> list[str]:
    """Join dates with the columns that hold the time of day: a clock or hour, minutes, AM or PM."""
    has_half = parts and HALVES & {cell.lower() for cell in parts[-1][:300]}
    halves = parts.pop() if has_half else [""] * len(dates)
    if not parts:
        return list(map("{} {}".format, dates, halves)) if has_half else dates
    clocks = parts[0]
    if len(parts) > 1:
        clocks = [
            f"{hour}:{minute:0>2}" if minute else "?"
            for hour, minute, *_ in zip(*parts, strict=True)
        ]
    elif (digits := max(map(len, filter(str.isdigit, clocks)), default=0)) > 2:
        # 930 stands for 09:30.
        clocks = [cell.zfill(digits + digits % 2) if cell.isdigit() else cell for cell in clocks]
    return [
        f"{MIDNIGHT.sub('', date).strip()} {f'{clock}:00' if len(clock) < 3 else clock} {half}"
        for date, clock, half in zip(dates, clocks, halves, strict=True)
    ]


def _elapsed_unit(
    name: str, values: Array, options: ReadOptions, like: Stamps | None
) -> int | None:
    """Return the microseconds in a unit if the numbers count from the log's start, else None."""
    if like and not like.unit:  # the arrivals are dates, so the departures are too
        return None
    units = UNITS | {"slot": (options.slot_micros, "slot")}
    if options.time_unit is not None:
        return units[choice("time_unit", options.time_unit, units)][0]
    known = values[np.isfinite(values)]
    typical = float(np.median(known)) if len(known) else 0.0
    if typical >= _RANGE[0] / SECOND:  # Unix time
        return None
    for micros, spellings in units.values():
        if re.search(rf"\b({spellings})$", words(name)):
            return micros
    if like:
        return like.unit
    if len(known) and _are_dates(known, typical):
        return None
    raise LogError(
        f"the times in {name!r}, such as {typical:g}, are not dates; if they count from the log's "
        f"start, set time_unit (--time-unit) to one of {', '.join(units)}"
    )


def _are_dates(known: Array, typical: float) -> bool:
    """Whether numbers are a spreadsheet's days or YYYYMMDD. Neither starts near 0."""
    late_enough = known.min() >= _SERIAL_1970 or typical > 3e4  # that day is in 1982
    in_range = typical < _SERIAL_2101 or 19e6 < typical < 21.1e6
    return bool(late_enough and in_range and known.max() < 3 * max(known.min(), 1))


def _numeric_stamps(values: Array, notes: list[str]) -> Stamps:
    """Read numbers as Unix time, spreadsheet days, or digits such as 202403122205."""
    valid = np.isfinite(values)
    typical = float(np.median(values[values > 0])) if (values > 0).any() else 0.0  # 0 is for none
    digits = len(f"{typical:.0f}")
    if digits in (8, 10, 12, 14) and "198" <= f"{typical:.0f}"[:3] <= "203":  # starts as a year
        padded = (f"{value:.0f}".ljust(14, "0") for value in values.tolist())
        spelled = [f"{text[:8]}T{text[8:]}" for text in padded]
        stamps = parse_dates(spelled, None, notes)
        # Ten digits may be Unix time too, unless all of them are dates.
        if digits != 10 or stamps.valid.sum() == (values > 0).sum():
            notes.append(f"times are read as {'YYYYMMDDhhmmss'[:digits]}")
            return stamps
    with np.errstate(over="ignore"):
        if absolute := typical > 1e6:  # far beyond a spreadsheet's days
            power = min(3, max(0, (digits - 9) // 3))  # of 1000; seconds have 9 to 11 digits
            notes.append(f"times are read as Unix time in {['s', 'ms', 'µs', 'ns'][power]}")
            micros = np.round(values * 1e6 if power == 0 else values * 1e3 / 1000 ** (power - 1))
        else:
            notes.append("times are read as a spreadsheet's days, rounded to the second")
            micros = np.round((values - _SERIAL_1970) * 86_400) * SECOND
    odd = valid & ((micros < _RANGE[0]) | (micros >= _RANGE[1]))
    micros = np.where(valid & ~odd, micros, 0).astype(np.int64)
    return Stamps(micros, valid & ~odd, np.full(len(valid), absolute), odd)
