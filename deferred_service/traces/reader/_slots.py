"""From instants to slots on the local clock."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from deferred_service.model import Array, Ints
from deferred_service.traces._log import LogError
from deferred_service.traces.reader._options import DAY, HOUR, ReadOptions

MAX_SLOTS = 20_000_000  # 38 years of minutes; a stray date must not fill the memory
MIXED_OFFSETS = "some times have an offset and some have none; name the local clock with tz (--tz)"


@dataclass(frozen=True, eq=False)
class Placed:
    """Rows on one line of time, in microseconds since the first slot's start."""

    index: Ints  # each row's slot
    since: Array
    origin: Any  # the first slot's start, on the clock that `on_clock` gives
    start: Any  # the same as a Timestamp; None if times count from the log's start


def on_clock(
    micros: Array, absolute: Array, options: ReadOptions, notes: list[str], not_before: Array | None
) -> Array:
    """Return times on the clock that slots follow.

    Slots of up to an hour are equally long, so a day has more or fewer as the clocks change.
    Longer ones keep to the local clock, and one of them is then an hour longer or shorter.
    """
    if (zone := options.zone) is None:
        if absolute.any() and not absolute.all():
            raise LogError(MIXED_OFFSETS)
        return micros
    if options.slot_micros > HOUR:
        return np.where(absolute, _local(micros, zone), micros)
    micros = micros.copy()
    earliest = None if not_before is None else not_before[~absolute]
    micros[~absolute] = _instants(micros[~absolute], zone, notes, earliest)
    return micros


def place(micros: Array, absolute: Array, options: ReadOptions, notes: list[str]) -> Placed:
    """Put each row into a slot that is aligned to the clock."""
    import pandas as pd

    micros = on_clock(micros, absolute, options, notes, not_before=None)
    zone, length = options.zone, options.slot_micros
    first = micros.min(keepdims=True)
    shift = -4 * DAY  # weeks start on Monday, and 1970 began on a Thursday
    in_utc = absolute.any() if zone is None else length <= HOUR
    if in_utc and zone is None:
        notes.append("slots follow UTC; name the local clock with tz (--tz)")
    elif in_utc and zone is not None:
        shift += int((_local(first, zone) - first)[0])
    origin = int((first[0] + shift) // length * length - shift)
    start = pd.Timestamp(origin, unit="us")
    if in_utc:
        start = start.tz_localize("UTC").tz_convert(zone or "UTC")
    since = micros - origin
    return Placed(_slots_of(since, options, shown=micros.view("M8[us]")), since, origin, start)


def place_elapsed(micros: Array, unit: int, options: ReadOptions) -> Placed:
    """Put each row into a slot, where times count from the log's start in units of `unit`."""
    origin = micros.min() // options.slot_micros * options.slot_micros
    since = micros - origin
    return Placed(_slots_of(since, options, shown=micros / unit), since, origin, start=None)


def _slots_of(since: Array, options: ReadOptions, shown: Array) -> Ints:
    """Return each row's slot, or refuse too many. `shown` has the times as a message gives them."""
    index = since // options.slot_micros
    if (count := float(index.max()) + 1) > MAX_SLOTS:
        ends = (str(each).removesuffix(".000000") for each in (shown.min(), shown.max()))
        raise LogError(
            f"from {' to '.join(ends)} there are {count:,.0f} slots of {options.slot}, and the "
            f"limit is {MAX_SLOTS:,}. Is one of those a stray date? If not, choose a longer slot"
        )
    return index.astype(np.intp, copy=False)


def _local(instants: Array, zone: ZoneInfo) -> Array:
    import pandas as pd

    times = pd.DatetimeIndex(instants.astype("M8[us]"), tz="UTC").tz_convert(zone)
    return np.asarray(times.tz_localize(None).asi8)


def _instants(wall: Array, zone: ZoneInfo, notes: list[str], not_before: Array | None) -> Array:
    """Turn local times into UTC. The hour that comes twice is the first, unless order tells."""
    import pandas as pd

    times = pd.DatetimeIndex(wall.astype("M8[us]"))
    summer, winter = (
        times.tz_localize(zone, np.full(len(wall), is_summer), nonexistent=timedelta(hours=1))
        for is_summer in (True, False)
    )
    early, late = np.minimum(summer.asi8, winter.asi8), np.maximum(summer.asi8, winter.asi8)
    if skipped := int((summer.tz_localize(None) != times).sum()):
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
