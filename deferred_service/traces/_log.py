"""Demand by slot, as read from a log, and what the name of its amount says about its unit."""

import re
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deferred_service._support import number, require_memory, show
from deferred_service.model import SIZE_RANGE, Floats, Scenario, require_one_slot

_SHORTEST_SILENCE = 20  # slots: a shorter pause may be chance, or a night
_Log = TypeVar("_Log", bound="Log")

_ELECTRIC = re.compile(r"(?<![a-z])([kmg]?)w(h?)(?![a-z])", re.I)
_RATE = re.compile(
    r"(?<![a-z])(watts?|[kmg]?bps|[qrt]ps)(?![a-z])|(/|per[ _])(s|sec|second|min|minute|h|hour)\b",
    re.I,
)


class LogError(ValueError):
    """A `ValueError` for a log that cannot be read, or can be read in more than one way."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Log:
    """A demand log, summed into slots. `read_log` returns it.

    Attributes:
        demand: The amount that arrives in each slot, as an array.
        rows: The number of the file's rows that were used.
        skipped: The number of rows that were left out, by reason.
        slot: The length of a slot, as a `timedelta`.
        start: The start of the first slot, as a pandas Timestamp. It is None if the log has no
            dates.
        time: The name of the column of times, or None if there is none. If several columns were
            joined, it names them all.
        amount: The name of the column of amounts, or `"rows"` if rows were counted.
        notes: What the reader decided, and its cautions, in words.
        departure: The name of the column of departures. If it is None, all work may wait one slot.
        without_departure: The number of rows that were used but cannot wait, because their
            departure is missing, unreadable or before their arrival.
    """

    demand: Floats
    rows: int
    skipped: dict[str, int]
    slot: timedelta
    start: Any
    time: str | None
    amount: str
    notes: tuple[str, ...]
    departure: str | None = None
    without_departure: int = 0
    _present: NDArray[np.bool_] = field(repr=False)  # whether a slot has a row
    _work: Floats | None = field(default=None, repr=False)

    @property
    def work(self) -> Floats:
        """The arriving work, with a row for each slot and a column for each wait, 0 to `max_wait`.

        Without departures there are two columns, and all work is in the second: it may wait a slot.
        """
        if self._work is None:
            return np.column_stack([np.zeros_like(self.demand), self.demand])
        sums = self._work.sum(axis=1)
        if len(sums) != len(self.demand) or not np.allclose(sums, self.demand, rtol=1e-6, atol=0):
            raise LogError(
                "this log's demand was changed, and no longer matches its departures; change the "
                "rows in a DataFrame instead, and pass that to read_log"
            )
        return self._work

    @property
    def times(self) -> Any:
        """The start of each slot, as a pandas DatetimeIndex. It is None if the log has no dates."""
        return None if self.start is None else slot_starts(self, len(self.demand))

    @property
    def silences(self) -> list[tuple[int, int]]:
        """The stretches of slots that look like holes in the recording, as `(start, stop)` pairs.

        A silence has no row for at least 20 slots, and for ten times the 95th percentile of the
        pauses between rows. Pauses that recur, as nights do, are not silences: at most two others
        may be within a factor of 1.25 of its length.
        """
        edges = np.concatenate([[-1], np.flatnonzero(self._present), [len(self._present)]])
        pauses = np.diff(edges)
        usual = np.quantile(pauses, 0.95, method="lower")
        ordered, long = np.sort(pauses), np.flatnonzero(pauses > max(_SHORTEST_SILENCE, 10 * usual))
        lengths = pauses[long]
        alike = ordered.searchsorted(lengths * 1.25) - ordered.searchsorted(lengths / 1.25)
        return [(int(edges[k]) + 1, int(edges[k + 1])) for k in long[alike <= 3]]

    def split(self, share: float = 0.7) -> tuple[Self, Self]:
        """Split the log in time, into a part to fit on and a part to test on.

        Args:
            share: The share of the slots that goes into the first part, between 0 and 1.

        Returns:
            The two parts, each a `Log`. Both keep the row counts of the whole file.
        """
        share = number("the share to fit on", share, 0, 1, strict=True)
        cut = int(share * len(self.demand) + 1e-9)  # 0.29 * 100 is a little under 29
        if not 0 < cut < len(self.demand):
            raise LogError(
                f"{len(self.demand)} slot(s) are too few to split; choose a shorter slot"
            )
        return part_of(self, 0, cut), part_of(self, cut, len(self.demand))


def part_of(log: _Log, first: int, stop: int) -> _Log:
    return replace(
        log,
        demand=log.demand[first:stop],
        start=None if log.start is None else log.start + first * log.slot,
        _present=log._present[first:stop],
        _work=None if log._work is None else log._work[first:stop],
    )


def slot_starts(log: Log, count: int) -> Any:
    """Return the times of `count` slots from the log's start, which may run past its end."""
    import pandas as pd

    return pd.date_range(log.start, periods=count, freq=pd.Timedelta(log.slot))


def has_rows(log: Log) -> NDArray[np.bool_]:
    """Return whether each slot has a row in the file."""
    return log._present


def recorded_slots(source: Log | ArrayLike) -> NDArray[np.bool_]:
    """Return whether each slot lies outside the silences."""
    recorded = np.ones(len(demand_of(source)), bool)
    for start, stop in source.silences if isinstance(source, Log) else ():
        recorded[start:stop] = False
    return recorded


def require_waits(source: Log | ArrayLike, scenario: Scenario) -> None:
    """Refuse a scenario whose observation has no column for some of the work."""
    if not (isinstance(source, Log) and source.departure):
        require_one_slot(
            scenario, "replaying a log without departures", "read it with departure (--departure)"
        )
    elif missing := set(np.flatnonzero(source.work.any(axis=0)).tolist()) - set(scenario.max_wait):
        raise ValueError(
            f"the log has work that may wait {sorted(missing)} slots, and the scenario has only "
            f"waits of {sorted(set(scenario.max_wait))}; take the scenario from fit_scenario(log), "
            "and train on that or on the log"
        )


def demand_of(source: Log | ArrayLike) -> Floats:
    """Return a log's demand, or a checked copy of an array of amounts."""
    given = np.asarray(source.demand if isinstance(source, Log) else source)
    if given.ndim != 1 or not len(given) or given.dtype.kind not in "fiu":
        raise ValueError(
            f"demand must be a log, or a list of one amount a slot, got {show(source)}"
        )
    require_memory(f"demand of {len(given):,} slots", 8 * len(given))
    demand = given.astype(np.float64)
    if not (valid := (demand >= 0) & (demand <= SIZE_RANGE[1])).all():
        slot = valid.argmin()
        raise ValueError(
            f"demand must be from 0 to {SIZE_RANGE[1]:g}, got {demand[slot]} in slot {slot}"
        )
    return demand


def electric_unit(name: str) -> str | None:
    """Return the unit of energy or power in a column's name, such as kWh or MW."""
    found = _ELECTRIC.findall(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name))
    # A lone w is the paper's letter for demand, and a name with two units is a ratio or unclear.
    if len(found) != 1 or (found[0] == ("", "") and "W" not in name) or "/" in name:
        return None
    prefix, hours = found[0]
    return f"{prefix.upper().replace('K', 'k')}W{hours.lower()}"


def is_rate(name: str) -> bool:
    if unit := electric_unit(name):
        return not unit.endswith("h")
    return bool(_RATE.search(name) or name.strip().lower() == "power")
