"""A file as a table of text, whatever it was saved as."""

import gzip
import io
import re
import warnings
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

from deferred_service._support import decode
from deferred_service.traces._log import LogError
from deferred_service.traces.reader._cells import text_of
from deferred_service.traces.reader._delimited import Delimited
from deferred_service.traces.reader._json import json_rows
from deferred_service.traces.reader._tables import OTHER_FORMATS, CellGrid, Frame, Source

_MAX_BYTES = 2**31  # unpacked: the whole file is held in memory
_GZIP, _ZIP, _OLD_EXCEL = b"\x1f\x8b", b"PK\3\4", b"\xd0\xcf\x11\xe0"  # how such files start
_BESIDE_A_TABLE = re.compile(r"(^|/)(\.[^./]|__macosx|readme|licen[cs]e)|(/|\.md|\.pdf)$", re.I)


def open_source(path: Path, sheet: str | None, decimal: str | None) -> Source:
    """Unpack a file, and tell its format by how it starts."""
    _check_size(path.stat().st_size)
    raw = _gunzipped(path.read_bytes())
    if raw.startswith(_ZIP):
        raw = _gunzipped(_only_member(raw))
    if raw.startswith(_ZIP):
        return _workbook(raw, sheet)
    if raw.startswith(b"PAR1") and b"\0" in raw:
        return _parquet(raw)
    if raw.startswith(_OLD_EXCEL):
        raise LogError(
            f"this is an old or encrypted Excel file; save it as xlsx, or, {OTHER_FORMATS}"
        )
    try:
        text = decode(raw)
    except ValueError as error:
        formats = f"Logs are CSV, TSV, xlsx, JSON, JSON Lines or Parquet, and {OTHER_FORMATS}"
        raise LogError(f"{error}. {formats}") from error
    return CellGrid(*json_rows(text)) if _is_json(text, path) else Delimited(text, decimal)


def _check_size(size: int) -> None:
    if size > _MAX_BYTES:
        raise LogError(f"it is over {_MAX_BYTES / 2**30:g} GiB unpacked; sum it into slots first")


def _is_json(text: str, path: Path) -> bool:
    start = "".join(text[:200].split())
    if start.startswith(("{", "[{", "[[")):
        return True
    named = any(suffix.lower() in (".json", ".jsonl", ".ndjson") for suffix in path.suffixes)
    return named or (start.startswith("[") and text.rstrip().endswith("]"))


def _gunzipped(raw: bytes) -> bytes:
    """Unpack gzip in pieces, so as to stop at the limit. Other bytes stay as they are."""
    if not raw.startswith(_GZIP):
        return raw
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as packed:
            while part := packed.read(2**24):
                unpacked.write(part)
                _check_size(unpacked.tell())
    except (OSError, EOFError, zlib.error) as error:
        raise LogError(f"the gzip file is damaged: {error}") from error
    return unpacked.getvalue()


def _only_member(raw: bytes) -> bytes:
    """Return the one table in a zip. A workbook is a zip too, and stays as it is."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
    except Exception as error:  # as for a workbook
        raise LogError(f"not a readable xlsx workbook or zip: {error}") from error
    if any(name.startswith(("xl/", "[Content_Types]")) for name in archive.namelist()):
        return raw
    tables = [each for each in archive.infolist() if not _BESIDE_A_TABLE.search(each.filename)]
    if len(tables) != 1:
        names = ", ".join(repr(each.filename) for each in tables[:10]) or "none"
        raise LogError(
            f"a zip must hold one table, and this has {names}; unpack it, or, {OTHER_FORMATS}"
        )
    _check_size(tables[0].file_size)
    try:
        with archive.open(tables[0]) as member:
            return b"".join(iter(lambda: member.read(2**24), b""))  # ends at the stated size
    except Exception as error:
        raise LogError(f"the zip is damaged or encrypted: {error}") from error


def _parquet(raw: bytes) -> Source:
    import pandas as pd

    try:
        frame = pd.read_parquet(io.BytesIO(raw))
    except ImportError:
        raise LogError("reading Parquet needs pyarrow: pip install pyarrow") from None
    except Exception as error:  # each engine has errors of its own
        raise LogError(f"not a readable Parquet file: {error}") from error
    return Frame(frame)


def _workbook(raw: bytes, sheet: str | None) -> Source:
    """Return the sheet that is named, or else the only one that holds a table."""
    sheets, tables = _sheets(raw, sheet), {}
    for title, rows in sheets.items():
        with suppress(LogError):
            tables[title] = CellGrid(rows)
    if len(tables) == 1:
        return next(iter(tables.values()))
    named = f" named {sheet!r}" if sheet else ""
    problem = "several sheets hold" if tables else f"no sheet{named} holds"
    titles = ", ".join(map(repr, tables or sheets))
    raise LogError(f"{problem} a table; name one of {titles} with sheet (--sheet)")


def _sheets(raw: bytes, wanted: str | None) -> dict[str, list[list[str]]]:
    """Return each sheet's rows. If one sheet is `wanted`, the others are left empty."""
    import openpyxl

    sheets = {}
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            _check_size(sum(entry.file_size for entry in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = sheet.iter_rows(values_only=True) if wanted in (None, sheet.title) else ()
                sheets[sheet.title] = [
                    list(map(text_of, row)) if any(c is not None for c in row) else []
                    for row in rows
                ]
    except LogError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways, deep in its XML
        raise LogError(f"not a readable xlsx workbook: {type(error).__name__}: {error}") from error
    return sheets
