"""How many slots each row may wait, by its departure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deferred_service.model import Array, Floats
from deferred_service.traces._log import LogError
from deferred_service.traces.reader._columns import says_end, says_length
from deferred_service.traces.reader._dates import Stamps, parse_dates
from deferred_service.traces.reader._options import DAY
from deferred_service.traces.reader._slots import MIXED_OFFSETS, Placed, on_clock
from deferred_service.traces.reader._times import TimeColumns, refuse_bare_dates

_MAX_CELLS = 100_000_000  # slots × waits, which is 0.8 GB


@dataclass
class Stays:
    """The stays of the rows `kept`, by their departures in `columns`."""

    times: TimeColumns
    columns: Sequence[int]
    arrivals: Stamps
    kept: Array
    placed: Placed

    def __post_init__(self) -> None:
        table, columns = self.times.source.table, self.columns
        self.name, self._kind = ",".join(table.names[c] for c in columns), table.kinds[columns[0]]
        departure, length = self._departures(), self.times.options.slot_micros
        self.slots: Floats = (departure - self.placed.since) / length  # NaN where unknown
        # From the arrival's slot to the departure's.
        self.waits: Floats = np.nan_to_num(departure // length - self.placed.index)
        self.unknown = int(np.isnan(departure).sum())
        self._on_edge = int((departure % length == 0).sum())
        # A request leaves at the last of its ends. A time without its date may hide whole days.
        self.lateness = np.median(self.waits), self._kind != "clock", self.waits.mean()

    def work(self, amounts: Floats, notes: list[str]) -> Floats:
        """Return the amount that arrives in each slot, by the slots that it may wait.

        A caution says where the waits misstate the stays: if over a tenth of the rows have no
        departure, or if most stays exceed `max_wait`, are shorter than a slot, or end on its edge.
        """
        max_wait = self.times.options.max_wait
        slots, width = int(self.placed.index.max()) + 1, max_wait + 1
        if slots * width > _MAX_CELLS:
            raise LogError(
                f"{slots:,} slots with {width} waits each are over the limit of {_MAX_CELLS:,}; "
                "choose a longer slot"
            )
        if self.unknown:
            note = f"{self.unknown:,} row(s) have no departure that follows their arrival"
            caution = "caution: " if self.unknown > len(amounts) / 10 else ""
            notes.append(f"{caution}{note}, and cannot wait")
        if longer := int((self.waits > max_wait).sum()):
            caution = "caution: " if longer > len(amounts) / 2 else ""
            notes.append(
                f"{caution}{longer:,} row(s) stay longer than max_wait, and are served within "
                f"{max_wait} slot(s) of their arrival's"
            )
        if (short := int((self.slots < 1).sum())) > len(amounts) / 2:
            notes.append(
                f"caution: {100 * short / len(amounts):.0f} % of the stays are shorter than a "
                "slot, and count as present for all of each slot that they touch. That overstates "
                "what can be moved; choose a shorter slot"
            )
        if self._on_edge > len(amounts) / 2:
            notes.append(
                "caution: most departures lie on a slot's edge, and count as present for the whole "
                "slot that starts then. Choose a shorter slot, or move them a second earlier"
            )
        if self._kind == "clock" and not says_end(self.name):
            notes.append(
                f"caution: {self.name!r} is read as the time of day at which a request "
                "leaves. If it is the length of a stay, the results are wrong: add it to the "
                "arrival in a DataFrame"
            )
        cell = self.placed.index * width + self.waits.clip(0, max_wait).astype(np.intp)
        work: Floats = np.bincount(cell, amounts, slots * width).astype(np.float64, copy=False)
        return work.reshape(slots, width)

    def _departures(self) -> Floats:
        """Return the departures on the scale of `placed.since`; NaN where none is sensible."""
        times, arrivals, kept, placed = self.times, self.arrivals, self.kept, self.placed
        if self._kind == "clock":
            stamps = _next_such_time(np.asarray(times.cells[self.columns[0]]), arrivals)
        else:
            stamps = times.read(self.columns, [], like=arrivals)
        valid = stamps.valid[kept]
        micros, absolute = stamps.micros[kept][valid], stamps.absolute[kept][valid]
        since = np.full(len(valid), np.nan)
        if valid.any() and not self._are_lengths() and bool(stamps.unit) == bool(arrivals.unit):
            if times.options.zone is None and absolute.any() != arrivals.absolute[kept].any():
                raise LogError(MIXED_OFFSETS)
            if not stamps.unit:
                refuse_bare_dates(micros, times.options.slot, self.name, "departure")
                arrived = placed.since[valid] + placed.origin
                micros = on_clock(micros, absolute, times.options, [], not_before=arrived)
            since[valid] = micros - placed.origin
        since[since < placed.since] = np.nan
        if np.isnan(since).all():
            raise LogError(
                f"no row has a departure in {self.name!r} that follows its arrival; departure "
                "needs times like those of the arrivals, and not the lengths of stays"
            )
        return since

    def _are_lengths(self) -> bool:
        """Whether the column says how long requests stay, by its name or by its pandas type."""
        typed = self.columns[0] in getattr(self.times.source, "lengths", ())  # of a `Frame`
        return says_length(self.name, self._kind) or (typed and not self.arrivals.unit)


def _next_such_time(clocks: Array, arrivals: Stamps) -> Stamps:
    """A time of day without a date is the first such from the arrival on."""
    stamps = parse_dates([f"2000-01-01 {cell.strip()}" for cell in clocks], None, [])
    if arrivals.absolute.any() or stamps.absolute.any():
        raise LogError(
            "a departure needs its date, not only a time of day, when the times have an offset "
            "from UTC; add the date to the departures"
        )
    micros = arrivals.micros + (stamps.micros - arrivals.micros) % DAY
    return Stamps(micros, stamps.valid & (clocks != ""), arrivals.absolute)
