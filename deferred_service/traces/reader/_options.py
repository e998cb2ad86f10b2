"""What the caller of `read_log` has settled, and the units of time that it may use."""

import re
from dataclasses import dataclass
from datetime import timedelta
from zoneinfo import ZoneInfo

from deferred_service._support import show
from deferred_service.traces._log import LogError

SECOND, HOUR, DAY = 10**6, 3_600 * 10**6, 86_400 * 10**6  # in microseconds
UNITS = {  # each one's microseconds, and a pattern of its spellings
    "ms": (SECOND // 1000, "ms|msec|millis|milliseconds?"),
    "s": (SECOND, "s|secs?|seconds?"),
    "min": (60 * SECOND, "m|mins?|minutes?"),
    "h": (HOUR, "h|hrs?|hours?"),
    "d": (DAY, "d|days?"),
    "w": (7 * DAY, "w|weeks?"),
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """`read_log` explains these."""

    slot: timedelta
    zone: ZoneInfo | None
    dayfirst: bool | None
    decimal: str | None
    time_unit: str | None
    max_wait: int

    @property
    def slot_micros(self) -> int:
        return self.slot // timedelta(microseconds=1)


def read_slot(slot: str | timedelta) -> timedelta:
    """Return the length that a spelling such as `5min` stands for."""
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


def read_zone(tz: str | None) -> ZoneInfo | None:
    try:
        return None if tz is None else ZoneInfo(str(tz))
    except (KeyError, ValueError, OSError):
        raise LogError(
            f"unknown time zone {show(tz)}; tz takes names such as Europe/Zurich"
        ) from None
