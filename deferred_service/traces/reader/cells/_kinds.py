"""A single cell: its text, and what kind of value that spells."""

import datetime
from functools import lru_cache

from deferred_service.traces.reader.cells._dates import is_clock, is_date
from deferred_service.traces.reader.cells._numbers import MISSING, is_number


def text_of(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).replace("\0", " ")


@lru_cache(maxsize=65_536)
def kind_of(cell: str) -> str:
    """Return "empty", "date", "clock", "number" or "text"."""
    if cell.strip().lower() in MISSING:
        return "empty"
    if is_date(cell):
        return "date"
    if is_clock(cell):
        return "clock"
    return "number" if is_number(cell) else "text"
