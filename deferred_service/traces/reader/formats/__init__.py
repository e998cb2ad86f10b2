"""A file or a DataFrame as a `Source`: a table whose columns can be read.

_sources     `open_source`, which unpacks a file and tells its format; workbooks and Parquet
_delimited   CSV and its kin
_json        JSON and JSON Lines, as rows
_frame       a DataFrame
_header      the table among a file's first rows: its header, and what each column holds
"""

from deferred_service.traces.reader.formats._frame import Frame as Frame
from deferred_service.traces.reader.formats._header import (
    AMOUNT as AMOUNT,
    OTHER_FORMATS as OTHER_FORMATS,
    TIME as TIME,
    TableHead as TableHead,
    words as words,
)
from deferred_service.traces.reader.formats._sources import (
    Source as Source,
    open_source as open_source,
)
