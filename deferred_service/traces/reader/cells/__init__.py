"""The text of cells as values. Nothing here knows of files or slots.

_kinds     whether a cell is a date, a time of day, a number, text or empty
_numbers   numbers, with either decimal mark
_dates     dates and times, however they are spelled
_parsed    columns that pandas has parsed already
"""

from deferred_service.traces.reader.cells._dates import (
    HALVES as HALVES,
    MIDNIGHT as MIDNIGHT,
    YEARS as YEARS,
    Stamps as Stamps,
    parse_dates as parse_dates,
)
from deferred_service.traces.reader.cells._kinds import kind_of as kind_of, text_of as text_of
from deferred_service.traces.reader.cells._numbers import (
    has_point as has_point,
    parse_numbers as parse_numbers,
)
from deferred_service.traces.reader.cells._parsed import (
    Column as Column,
    Parsed as Parsed,
    empty_cells as empty_cells,
    parsed as parsed,
)
