"""From a file to a `Log`.

_read                         `read_log`, which drives the rest
_sources, _delimited          a file as a table of text
_columns                      its header, and which columns hold times and amounts
_numbers, _dates, _parsed     cells as values
_times                        a slot for each row
_totals, _cautions            rows that are no demand; signs that the log does not suit the model
"""

from deferred_service.traces.reader._read import read_log

__all__ = ["read_log"]
