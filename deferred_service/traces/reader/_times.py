"""From instants to slots on the local clock."""

import re
import zoneinfo
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from deferred_service._support import show
from deferred_service.model import Array, Ints
from deferred_service.traces._log import LogError

MAX_SLOTS = 20_000_000
MIXED_OFFSETS = "some times have an offset and some have none; name the local clock with tz (--tz)"

SECOND, _HOUR, DAY = 10**6, 3_600 * 10**6, 86_400 * 10**6  # in microseconds
UNITS = {
    "ms": (SECOND // 1000, "ms|msec|millis|milliseconds?"),
    "s": (SECOND, "s|secs?|seconds?"),
    "min": (60 * SECOND, "m|mins?|minutes?"),
    "h": (_HOUR, "h|hrs?|hours?"),
    "d": (DAY, "d|days?"),
    "w": (7 * DAY, "w|weeks?"),
}


def read_slot(slot: str | timedelta) -> timedelta:
    length = slot / timedelta(microseconds=1) if isinstance(slot, timedelta) else 0.0
    for micros, spellings in UNITS.values():
        if found := re.fullmatch(rf"(\d*\.?\d+)? ?(?:{spellings})", str(slot).strip().lower()):
            length = float(found[1] or 1) * micros
    if str(slot).strip().endswith("M"):
        raise LogError(
            f"the slot {slot!r} could be minutes or months; write min, or days as in 30d"
        )
    if not 1_000 <= length <= 366 * DAY:
        raise LogError(f"slot must be from 1ms to 366d, such as 1s, 5min or 1h; got {show(slot)}")
    return timedelta(microseconds=round(length))


def read_zone(tz: str | None) -> zoneinfo.ZoneInfo | None:
    try:
        return None if tz is None else zoneinfo.ZoneInfo(str(tz))
    except (KeyError, ValueError, OSError):
        raise LogError(
            f"unknown time zone {show(tz)}; tz takes names such as Europe/Zurich"
        ) from None


@dataclass(frozen=True, eq=False)
class Placed:
    """Rows on one line of time, in microseconds since the first slot's start."""

    index: Ints  # each row's slot
    since: Array
    origin: Any  # the first slot's start, on the clock that `on_clock` gives
    start: Any  # the same as a Timestamp; None if times count from the log's start


def on_clock(
    micros: Array,
    absolute: Array,
    slot: timedelta,
    zone: zoneinfo.ZoneInfo | None,
    notes: list[str],
    not_before: Array | None = None,
) -> Array:
    """Return times on the clock that slots follow.

    Slots of up to an hour are equally long, so a day has more or fewer as the clocks change.
    Longer ones keep to the local clock, and one of them is then an hour longer or shorter.
    """
    if zone is None:
        if absolute.any() and not absolute.all():
            raise LogError(MIXED_OFFSETS)
        return micros
    if slot > timedelta(hours=1):
        return np.where(absolute, _local(micros, zone), micros)
    micros = micros.copy()
    earliest = None if not_before is None else not_before[~absolute]
    micros[~absolute] = _instants(micros[~absolute], zone, notes, earliest)
    return micros


def place(
    micros: Array,
    absolute: Array,
    slot: timedelta,
    zone: zoneinfo.ZoneInfo | None,
    notes: list[str],
) -> Placed:
    """Put each row into a slot that is aligned to the clock."""
    import pandas as pd

    micros = on_clock(micros, absolute, slot, zone, notes)
    length, shift = slot // timedelta(microseconds=1), -4 * DAY  # weeks start on Monday
    first, clock = micros.min(keepdims=True), None
    if zone is None and absolute.any():
        notes.append("slots follow UTC; name the local clock with tz (--tz)")
        clock = "UTC"
    elif zone is not None and length <= _HOUR:
        shift, clock = shift + int((_local(first, zone) - first)[0]), zone.key
    origin = int((first[0] + shift) // length * length - shift)
    start = pd.Timestamp(origin, unit="us")
    if clock is not None:
        start = start.tz_localize("UTC").tz_convert(zone or clock)
    return _counted(micros - origin, micros.view("M8[us]"), slot, origin, start)


def place_elapsed(micros: Array, unit: int, slot: timedelta) -> Placed:
    length = slot // timedelta(microseconds=1)
    origin = micros.min() // length * length
    return _counted(micros - origin, micros / unit, slot, origin, None)


def _counted(since: Array, shown: Array, slot: timedelta, origin: Any, start: Any) -> Placed:
    index = since // (slot // timedelta(microseconds=1))
    if (count := float(index.max()) + 1) > MAX_SLOTS:
        ends = (str(each).removesuffix(".000000") for each in (shown.min(), shown.max()))
        raise LogError(
            f"from {' to '.join(ends)} there are {count:,.0f} slots of {slot}, and the limit is "
            f"{MAX_SLOTS:,}. Is one of those a stray date? If not, choose a longer slot"
        )
    return Placed(index.astype(np.intp, copy=False), since, origin, start)


def _local(instants: Array, zone: zoneinfo.ZoneInfo) -> Array:
    import pandas as pd

    times = pd.DatetimeIndex(instants.astype("M8[us]"), tz="UTC").tz_convert(zone)
    return np.asarray(times.tz_localize(None).asi8)


def _instants(
    wall: Array, zone: zoneinfo.ZoneInfo, notes: list[str], not_before: Array | None
) -> Array:
    """Turn local times into UTC. The hour that comes twice is the first, unless order tells."""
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
    if not_before is not None:  # departures are in no order, but follow their arrivals
        return np.asarray(np.where(early < not_before, late, early))
    twice = np.flatnonzero(early != late)
    if len(wall) and wall[0] > wall[-1]:
        twice = twice[::-1]  # newest first
    for day in np.unique(wall[twice] // DAY):
        rows = twice[wall[twice] // DAY == day]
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
