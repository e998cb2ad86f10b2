"""From a file or a DataFrame to a `Log`. Each part imports only from those listed after it.

_read      `read_log`, which checks its options and calls the others
slots/     which columns and rows count, summed into slots
formats/   a file or a DataFrame as a table of text
cells/     text as numbers and times
"""

from deferred_service.traces.reader._read import is_frame as is_frame, read_log as read_log
