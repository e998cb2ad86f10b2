"""How many slots each row may wait, by its departure."""

import re
from collections.abc import Sequence
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from deferred_service.model import Array, Floats
from deferred_service.traces._log import LogError
from deferred_service.traces.reader._columns import says_end
from deferred_service.traces.reader._dates import Stamps, parse_dates
from deferred_service.traces.reader._frame import Frame
from deferred_service.traces.reader._stamps import TimeColumns, refuse_bare_dates
from deferred_service.traces.reader._times import DAY, MIXED_OFFSETS, Placed, on_clock

_MAX_CELLS = 100_000_000  # slots × waits, which is 0.8 GB


class Stays:
    """The stays of the rows `kept`, by their departures in `columns`."""

    def __init__(
        self,
        times: TimeColumns,
        columns: Sequence[int],
        arrivals: Stamps,
        kept: Array,
        placed: Placed,
        zone: ZoneInfo | None,
    ) -> None:
        departure = _departures(times, columns, arrivals, kept, placed, zone)
        length, self._index = times.slot / timedelta(microseconds=1), placed.index
        self.slots: Floats = (departure - placed.since) / length  # NaN where unknown
        # From the arrival's slot to the departure's.
        self.waits: Floats = np.nan_to_num(departure // length - placed.index)
        self.unknown = int(np.isnan(departure).sum())
        self._on_edge = int((departure % length == 0).sum())
        table = times.source.table
        name, kind = table.names[columns[0]], table.kinds[columns[0]]
        self._bare_clock = name if kind == "clock" and not says_end(name) else None

    def work(self, amounts: Floats, max_wait: int, notes: list[str]) -> Floats:
        """Return the amount that arrives in each slot, by the slots that it may wait."""
        slots, width = int(self._index.max()) + 1, max_wait + 1
        if slots * width > _MAX_CELLS:
            raise LogError(
                f"{slots:,} slots with {width} waits each are over the limit of {_MAX_CELLS:,}; "
                "choose a longer slot"
            )
        if self.unknown:
            notes.append(
                f"{'caution: ' * (10 * self.unknown > len(amounts))}{self.unknown:,} row(s) have "
                "no departure that follows their arrival, and cannot wait"
            )
        if longer := int((self.waits > max_wait).sum()):
            notes.append(
                f"{'caution: ' * (2 * longer > len(amounts))}{longer:,} row(s) stay longer than "
                f"max_wait, and are served within {max_wait} slot(s) of their arrival's"
            )
        if 2 * (short := int((self.slots < 1).sum())) > len(amounts):
            notes.append(
                f"caution: {100 * short / len(amounts):.0f} % of the stays are shorter than a "
                "slot, and count as present for all of each slot that they touch. That overstates "
                "what can be moved; choose a shorter slot"
            )
        if 2 * self._on_edge > len(amounts):
            notes.append(
                "caution: most departures lie on a slot's edge, and count as present for the whole "
                "slot that starts then. Choose a shorter slot, or move them a second earlier"
            )
        if self._bare_clock:
            notes.append(
                f"caution: {self._bare_clock!r} is read as the time of day at which a request "
                "leaves. If it is the length of a stay, the results are wrong: add it to the "
                "arrival in a DataFrame"
            )
        cell = self._index * width + self.waits.clip(0, max_wait).astype(np.intp)
        work: Floats = np.bincount(cell, amounts, slots * width).astype(np.float64, copy=False)
        return work.reshape(slots, width)


def _departures(
    times: TimeColumns,
    columns: Sequence[int],
    arrivals: Stamps,
    kept: Array,
    placed: Placed,
    zone: ZoneInfo | None,
) -> Floats:
    """Return the departures of the rows `kept`, as `placed.since`; NaN where none is sensible."""
    table = times.source.table
    name, kind = table.names[columns[0]], table.kinds[columns[0]]
    if kind == "clock":
        stamps = _next_such_time(np.asarray(times.cells[columns[0]]), arrivals)
    else:
        stamps = times.read(columns, [], like=arrivals)
    valid = stamps.valid[kept]
    lengths = kind != "date" and (
        re.search("duration|stay|dwell|dauer|durée", name.lower())
        or (
            isinstance(times.source, Frame)
            and columns[0] in times.source.lengths
            and not arrivals.unit
        )
    )
    micros, absolute = stamps.micros[kept][valid], stamps.absolute[kept][valid]
    since, arrived = np.full(len(valid), np.nan), placed.since + placed.origin
    if valid.any() and not lengths and bool(stamps.unit) == bool(arrivals.unit):
        if zone is None and absolute.any() != arrivals.absolute[kept].any():
            raise LogError(MIXED_OFFSETS)
        if not stamps.unit:
            refuse_bare_dates(micros, times.slot, name, "departure")
            micros = on_clock(micros, absolute, times.slot, zone, [], arrived[valid])
        since[valid] = micros - placed.origin
    since[since < placed.since] = np.nan
    if np.isnan(since).all():
        raise LogError(
            f"no row has a departure in {name!r} that follows its arrival; departure needs "
            "times like those of the arrivals, and not the lengths of stays"
        )
    return since


def _next_such_time(clocks: Array, arrivals: Stamps) -> Stamps:
    """A time of day without a date is the first such from the arrival on."""
    stamps = parse_dates([f"2000-01-01 {cell.strip()}" for cell in clocks], None, [])
    if arrivals.absolute.any() or stamps.absolute.any():
        raise LogError("beside times with an offset, a departure needs its date")
    micros = arrivals.micros + (stamps.micros - arrivals.micros) % DAY
    return Stamps(micros, stamps.valid & (clocks != ""), arrivals.absolute)
