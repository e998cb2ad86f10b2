"""From a file or a DataFrame to a `Log`. Each part imports only from those listed after it.

_read        `read_log`, which checks its options and calls the others
_rows        which rows count, summed into slots
_cautions    signs that the log does not suit the model
_stays       how long each row may wait
_slots       the slot of each instant
_times       an instant for each row
_options     what the caller has settled
_columns     which columns hold times, amounts and departures
_files       unpacking a file and telling its format; workbooks and Parquet
_delimited   CSV and its kin
_json        JSON and JSON Lines
_tables      a table's header and columns; a DataFrame as a table
_cells       the kinds of cells, and numbers with either decimal mark
_dates       dates and times, however they are spelled
"""

from deferred_service.traces.reader._read import is_frame as is_frame, read_log as read_log
