"""From a file or a DataFrame to a `Log`.

_read                            `read_log`
_sources, _delimited, _frame     a file or a DataFrame as a table of text
_header, _columns                its header; which columns hold times, amounts and departures
_numbers, _dates, _parsed        cells as values
_stamps, _times, _stays          a time for each row; its slot; how long it may wait
_rows, _where, _totals           the rows that count, summed into slots
_cautions                        signs that the log does not suit the model
"""

from deferred_service.traces.reader._read import is_frame as is_frame, read_log

__all__ = ["read_log"]
