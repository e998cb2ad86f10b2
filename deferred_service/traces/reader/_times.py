"""From a log's time columns to a slot for each row."""

import re
import zoneinfo
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from deferred_service._support import choice, show
from deferred_service.model import Array, Ints
from deferred_service.traces._log import LogError
from deferred_service.traces.reader._columns import words
from deferred_service.traces.reader._dates import (
    HALVES,
    MIDNIGHT,
    YEARS,
    Stamps,
    implausible,
    parse_dates,
)
from deferred_service.traces.reader._parsed import Column

MAX_SLOTS = 20_000_000

_SECOND, _HOUR, _DAY = 10**6, 3_600 * 10**6, 86_400 * 10**6  # in microseconds
_UNITS = {
    "ms": (_SECOND // 1000, "ms|msec|millis|milliseconds?"),
    "s": (_SECOND, "s|secs?|seconds?"),
    "min": (60 * _SECOND, "m|mins?|minutes?"),
    "h": (_HOUR, "h|hrs?|hours?"),
    "d": (_DAY, "d|days?"),
    "w": (7 * _DAY, "w|weeks?"),
}
_RANGE = np.array([str(YEARS[0]), str(YEARS[1] + 1)], "M8[us]").astype(np.int64)
_SERIAL_1970 = 25_569  # as spreadsheets count days


def read_slot(slot: str | timedelta) -> timedelta:
    length = slot / timedelta(microseconds=1) if isinstance(slot, timedelta) else 0.0
    for micros, spellings in _UNITS.values():
        if found := re.fullmatch(rf"(\d*\.?\d+)? ?(?:{spellings})", str(slot).strip().lower()):
            length = float(found[1] or 1) * micros
    if str(slot).strip().endswith("M"):
        raise LogError(
            f"the slot {slot!r} could be minutes or months; write min, or days as in 30d"
        )
    if not 1_000 <= length <= 366 * _DAY:
        raise LogError(f"slot must be from 1ms to 366d, such as 1s, 5min or 1h; got {show(slot)}")
    return timedelta(microseconds=round(length))


def read_zone(tz: str | None) -> zoneinfo.ZoneInfo | None:
    try:
        return None if tz is None else zoneinfo.ZoneInfo(str(tz))
    except (KeyError, ValueError, OSError):
        raise LogError(
            f"unknown time zone {show(tz)}; tz takes names such as Europe/Zurich"
        ) from None


def says_utc(name: str) -> bool:
    """Whether a column's name has UTC or GMT without an offset after it."""
    return bool(re.search(r"\b(utc|gmt)\b(?! 0?[1-9])", words(name)))


def joined(dates: Sequence[str], parts: list[list[str]]) -> list[str]:
    """Join dates with the columns that hold the time of day: a clock or hour, minutes, AM or PM."""
    has_half = HALVES & {cell.lower() for cell in parts[-1][:300]}
    halves = parts.pop() if has_half else [""] * len(dates)
    if not parts:
        return [f"{date} {half}" for date, half in zip(dates, halves, strict=True)]
    clocks = parts[0]
    if len(parts) > 1:
        clocks = [
            f"{hour}:{minute:0>2}" if minute else "?"
            for hour, minute, *_ in zip(*parts, strict=True)
        ]
    elif (digits := max(len(cell) * cell.isdigit() for cell in clocks)) > 2:  # 930 for 09:30
        clocks = [cell.zfill(digits + digits % 2) if cell.isdigit() else cell for cell in clocks]
    return [
        f"{MIDNIGHT.sub('', date).strip()} {f'{clock}:00' if len(clock) < 3 else clock} {half}"
        for date, clock, half in zip(dates, clocks, halves, strict=True)
    ]


def elapsed_unit(name: str, values: Array, unit: str | None, slot: timedelta) -> int | None:
    """Return the microseconds in a unit if the numbers count from the log's start, else None."""
    known = values[np.isfinite(values)]
    typical, text = float(np.median(known)) if len(known) else 0.0, words(name)
    units = {key: micros for key, (micros, _) in _UNITS.items()} | {
        "slot": slot // timedelta(microseconds=1)
    }
    if unit is not None:
        return units[choice("time_unit", unit, units)]
    if typical >= _RANGE[0] / _SECOND:
        return None
    for key, (_, spellings) in [*_UNITS.items(), ("slot", (0, "slot"))]:
        if re.search(rf"\b({spellings})$", text):
            return units[key]
    if (
        len(known)
        and (known.min() >= _SERIAL_1970 or typical > 3e4)
        and (typical < 73_416 or 19e6 < typical < 21.1e6)
        and known.max() < 3 * max(known.min(), 1)
    ):
        return None
    raise LogError(
        f"the times in {name!r}, such as {typical:g}, are no dates; if they count from the log's "
        f"start, set time_unit (--time-unit) to one of {', '.join(units)}"
    )


def numeric_stamps(values: Array, cells: Column, notes: list[str]) -> Stamps:
    """Read numbers as Unix time, spreadsheet days, or digits such as 202403122205."""
    valid = np.isfinite(values)
    typical = float(np.median(values[valid]))
    digits = len(f"{typical:.0f}")
    if digits in (8, 10, 12, 14) and f"{typical:.0f}"[:3] in (
        "198",
        "199",
        "200",
        "201",
        "202",
        "203",
    ):
        padded = (f"{value:.0f}".ljust(14, "0") for value in values.tolist())
        spelled = [f"{text[:8]}T{text[8:]}" for text in padded]
        stamps = parse_dates(spelled, None, notes)
        if digits != 10 or stamps.valid.sum() == valid.sum():
            notes.append(f"times are read as {'YYYYMMDDhhmmss'[:digits]}")
            return stamps
    with np.errstate(over="ignore"):
        if absolute := typical > 1e6:
            power = min(3, max(0, (digits - 9) // 3))
            notes.append(f"times are read as Unix time in {['s', 'ms', 'µs', 'ns'][power]}")
            micros = np.round(values * 1e6 if power == 0 else values * 1e3 / 1000 ** (power - 1))
        else:
            notes.append("times are read as a spreadsheet's days, rounded to the second")
            micros = np.round((values - _SERIAL_1970) * 86_400) * _SECOND
    if (odd := valid & ((micros < _RANGE[0]) | (micros >= _RANGE[1]))).any():
        raise implausible(cells[row := int(odd.argmax())], row)
    return Stamps(np.where(valid, micros, 0).astype(np.int64), valid, np.full(len(valid), absolute))


def place(
    micros: Array,
    absolute: Array,
    slot: timedelta,
    zone: zoneinfo.ZoneInfo | None,
    notes: list[str],
) -> tuple[Ints, Any]:
    """Return each row's slot, counted from the first, and that slot's start.

    Slots of up to an hour are equally long, so a day has more or fewer as the clocks change.
    Longer ones keep to the local clock, and one of them is then an hour longer or shorter.
    """
    import pandas as pd

    def local(instants: Array) -> Array:
        times = pd.DatetimeIndex(instants.astype("M8[us]"), tz="UTC").tz_convert(zone)
        return np.asarray(times.tz_localize(None).asi8)

    length, shift = slot // timedelta(microseconds=1), 0
    clock: zoneinfo.ZoneInfo | str | None = None
    if zone is None and absolute.any():
        if not absolute.all():
            raise LogError(
                "some times have an offset and some have none; name the local clock with tz (--tz)"
            )
        notes.append("slots follow UTC; name the local clock with tz (--tz)")
        clock = "UTC"
    elif zone is not None and length > _HOUR:
        micros = np.where(absolute, local(micros), micros)
    elif zone is not None:
        micros, clock = micros.copy(), zone
        micros[~absolute] = _instants(micros[~absolute], zone, notes)
        shift = int(local(micros.min(keepdims=True))[0] - micros.min())
    shift -= 4 * _DAY  # weeks start on Monday
    index = count_from_first((micros + shift) // length, micros.view("M8[us]"), slot)
    start = pd.Timestamp(int((micros.min() + shift) // length * length - shift), unit="us")
    return index, start if clock is None else start.tz_localize("UTC").tz_convert(clock)


def count_from_first(index: Array, times: Array, slot: timedelta) -> Ints:
    first, last = index.argmin(), index.argmax()
    if (count := float(index[last]) - float(index[first]) + 1) > MAX_SLOTS:
        ends = (str(times[row]).removesuffix(".000000") for row in (first, last))
        raise LogError(
            f"from {' to '.join(ends)} there are {count:,.0f} slots of {slot}, and the limit is "
            f"{MAX_SLOTS:,}. Is one of those a stray date? If not, choose a longer slot"
        )
    slots: Ints = (index - index[first]).astype(np.intp, copy=False)
    return slots


def _instants(wall: Array, zone: zoneinfo.ZoneInfo, notes: list[str]) -> Array:
    """Turn local times into UTC. In the hour that comes twice, the order of the rows decides."""
    import pandas as pd

    times, hour = pd.DatetimeIndex(wall.astype("M8[us]")), timedelta(hours=1)
    both = [times.tz_localize(zone, np.full(len(wall), summer), hour) for summer in (True, False)]
    early, late = (
        np.minimum(*(each.asi8 for each in both)),
        np.maximum(*(each.asi8 for each in both)),
    )
    if skipped := int((both[0].tz_localize(None) != times).sum()):
        notes.append(
            f"{skipped} row(s) fall in an hour that the clocks skipped, and count an hour later"
        )
    twice = np.flatnonzero(early != late)
    if len(wall) and wall[0] > wall[-1]:
        twice = twice[::-1]  # newest first
    for day in np.unique(wall[twice] // _DAY):
        rows = twice[wall[twice] // _DAY == day]
        steps = np.diff(wall[rows])
        back = np.flatnonzero(steps < 0 if (steps < 0).any() else steps == 0)
        if len(back) == 1 and abs(rows[-1] - rows[0]) == len(rows) - 1:
            early[rows[back[0] + 1 :]] = late[rows[back[0] + 1 :]]
        else:
            notes.append(
                f"{len(rows)} row(s) fall in the hour that came twice on "
                f"{np.datetime64(int(day), 'D')}; their order does not tell which, so they count "
                "in the first"
            )
    return np.asarray(early)
