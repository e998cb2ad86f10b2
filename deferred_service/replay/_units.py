"""A log's amounts and loads, in its own unit and without exponents."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Self

import numpy as np

from deferred_service.traces import Log, electric_unit, has_rows

_LENGTHS = {
    "day": timedelta(days=1),
    "hour": timedelta(hours=1),
    "minute": timedelta(minutes=1),
    "second": timedelta(seconds=1),
    "millisecond": timedelta(milliseconds=1),
}


def plain(value: float, digits: int = 4) -> str:
    """Return a number with all its whole digits, and `digits` significant ones if it has fewer."""
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    text = np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
    whole, point, rest = text.partition(".")
    return (f"{int(whole):,}" if abs(value) >= 1000 else whole) + point + rest


@dataclass(frozen=True)
class Units:
    """The names of an amount and of a rate, and the factors from a slot's number to them."""

    amount: str
    rate: str
    to_amount: float = 1.0
    to_rate: float = 1.0

    @classmethod
    def of(cls, log: Log) -> Self:
        """Energy gives power, a reading of power a slot gives energy, and all else is per slot."""
        unit, hours = electric_unit(log.amount), log.slot / _LENGTHS["hour"]
        name = unit or log.amount
        if unit and log.time and unit.endswith("h"):
            return cls(unit, unit.removesuffix("h"), to_rate=1 / hours)
        if unit and log.time and log.rows == has_rows(log).sum():  # one reading of power a slot
            return cls(f"{unit}h", unit, to_amount=hours)
        if unit and not unit.endswith("h"):
            name = f"summed {unit}"
        # Without times, the slot's length may be no more than the default.
        return cls(name, f"{name} per {_spelled(log.slot) if log.time else 'slot'}")


def _spelled(slot: timedelta) -> str:
    name = next((name for name, each in _LENGTHS.items() if not slot % each), "millisecond")
    count = slot / _LENGTHS[name]
    return name if count == 1 else f"{plain(count)} {name}s"
