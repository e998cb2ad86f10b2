"""From a table to a `Log`.

_options                 what the caller has settled
_columns                 which columns hold times, amounts and departures
_rows, _where, _totals   the rows that count, summed into slots
_stamps, _placing        a time for each row; its slot
_stays                   how long each row may wait
_cautions                signs that the log does not suit the model
"""

from deferred_service.traces.reader.slots._columns import (
    choose_columns as choose_columns,
    find_column as find_column,
)
from deferred_service.traces.reader.slots._options import (
    Options as Options,
    read_slot as read_slot,
    read_zone as read_zone,
)
from deferred_service.traces.reader.slots._rows import Reading as Reading
