"""A file as a table of text, whatever it was saved as."""

import gzip
import io
import json
import re
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from deferred_service._support import decode
from deferred_service.traces._log import LogError
from deferred_service.traces.reader._delimited import Delimited
from deferred_service.traces.reader._frame import Frame, text_of
from deferred_service.traces.reader._header import HEAD_ROWS, OTHER_FORMATS, TableHead, find_table
from deferred_service.traces.reader._parsed import Column

MAX_BYTES = 2**31  # unpacked
_BESIDE_A_TABLE = re.compile(r"(^|/)(\.[^./]|__macosx|readme|licen[cs]e)|(/|\.md|\.pdf)$", re.I)


class Source(Protocol):
    @property
    def table(self) -> TableHead: ...

    @property
    def commas(self) -> bool:
        """Whether a point is a decimal point by default."""

    def read(self, columns: Sequence[int], plain: Collection[int]) -> dict[int, Column]:
        """Return columns as text. One past the last holds the start of any field too many.

        Those in `plain` may come parsed, if they hold only ISO times or numbers with a point.
        """


@dataclass(frozen=True)
class _Grid:
    table: TableHead
    rows: list[list[str]]
    commas: bool = True

    def read(self, columns: Sequence[int], plain: Collection[int]) -> dict[int, Column]:
        body, past = self.rows[self.table.start :], len(self.table.names)
        # Cells cannot slip sideways here, so whatever stands beside the table does no harm.
        return {
            c: np.array([row[c] if c < min(len(row), past) else "" for row in body], object)
            for c in columns
        }


def open_source(path: Path, sheet: str | None, decimal: str | None) -> Source:
    if path.stat().st_size > MAX_BYTES:
        raise _too_large()
    raw = _unpacked(path.read_bytes())
    if raw.startswith(b"PK\3\4"):
        raw = _unpacked(_only_member(raw))
    if raw.startswith(b"PK\3\4"):
        return _workbook(raw, sheet)
    if raw.startswith(b"PAR1") and b"\0" in raw:
        return _parquet(raw)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise LogError(
            f"this is an old or encrypted Excel file; save it as xlsx, or, {OTHER_FORMATS}"
        )
    # From here on the bytes are UTF-8. ASCII is that already, and a large log is spared two copies.
    if not raw.isascii() or b"\0" in raw:
        raw = decode(raw).encode()
    if b"\0" in raw:
        raise LogError(
            "this is not text; logs are CSV, TSV, xlsx, JSON, JSON Lines or Parquet, and "
            + OTHER_FORMATS
        )
    start = b"".join(raw[:200].split())
    if (
        start.startswith((b"{", b"[{", b"[["))
        or (start.startswith(b"[") and raw.rstrip().endswith(b"]"))
        or {".json", ".jsonl", ".ndjson"} & set(map(str.lower, path.suffixes))
    ):
        return _json(raw.decode())
    return Delimited(raw, decimal)


def _too_large() -> LogError:
    return LogError(
        f"it is over {MAX_BYTES / 2**30:g} GiB unpacked, the limit; sum it into slots first"
    )


def _unpacked(raw: bytes) -> bytes:
    if raw.startswith(b"\x1f\x8b"):
        parts, size = [], 0
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(raw)) as packed:
                while size <= MAX_BYTES and (part := packed.read(2**24)):
                    parts.append(part)
                    size += len(part)
        except (OSError, EOFError, zlib.error) as error:
            raise LogError(f"the gzip file is damaged: {error}") from error
        if size > MAX_BYTES:
            raise _too_large()
        return b"".join(parts)
    return raw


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
    if tables[0].file_size > MAX_BYTES:
        raise _too_large()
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
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        sheets = {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            for each in (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets
                if size <= MAX_BYTES
                else ()
            ):
                each.reset_dimensions()
                rows = each.iter_rows(values_only=True) if sheet in (None, each.title) else ()
                sheets[each.title] = [
                    list(map(text_of, row)) if any(c is not None for c in row) else []
                    for row in rows
                ]
    except Exception as error:  # a damaged workbook fails in many ways, deep in its XML
        raise LogError(f"not a readable xlsx workbook: {type(error).__name__}: {error}") from error
    if size > MAX_BYTES:
        raise _too_large()
    tables = {}
    for title, cells in sheets.items():
        try:
            tables[title] = _Grid(find_table(cells[:HEAD_ROWS]), cells)
        except LogError:
            continue
    if len(tables) != 1:
        problem = (
            "several sheets hold"
            if tables
            else f"no sheet{f' named {sheet!r}' if sheet else ''} holds"
        )
        raise LogError(
            f"{problem} a table; name one of {', '.join(map(repr, tables or sheets))} "
            "with sheet (--sheet)"
        )
    return next(iter(tables.values()))


def _json(text: str) -> Source:
    try:
        records = _records(_parse_json(text))
        if any(isinstance(each, dict) for each in records):
            flat = [dict(_flattened(each)) if isinstance(each, dict) else {} for each in records]
            names = list(dict.fromkeys(key for each in flat for key in each))
            if len(names) > 5_000:
                raise LogError(f"the records have {len(names):,} different keys")
            rows = [
                list(map(text_of, names)),
                *([text_of(each.get(name)) if each else "?" for name in names] for each in flat),
            ]
            return _Grid(find_table(rows[:HEAD_ROWS], named=True), rows)
    except RecursionError:
        raise LogError("the JSON is nested too deeply") from None
    rows = [
        list(map(text_of, each)) if isinstance(each, list) else [text_of(each) or "null"]
        for each in records
    ]
    return _Grid(find_table(rows[:HEAD_ROWS]), rows)


def _parse_json(text: str) -> Any:
    """Parse one document, or one a line. A broken line among good ones stays as text."""
    try:
        return json.loads(text)
    except ValueError as error:
        problem = LogError(f"not valid JSON or JSON Lines: {error}")
    records, broken = [], 0
    for line in filter(str.strip, text.replace("\r", "\n").split("\n")):
        try:
            records.append(json.loads(line.rstrip(", ")))
        except ValueError:
            records.append("broken line")
            broken += 1
    if 2 * broken >= len(records) or (
        records[0] == "broken line" and text.lstrip().startswith("[")
    ):
        raise problem
    return records


def _records(value: Any) -> list[Any]:
    """Return the rows in any of the usual shapes, those of pandas' `to_json` among them."""
    if not isinstance(value, dict):
        return value if isinstance(value, list) else [value]
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        return [value["columns"], *value["data"]]
    lists = {key: each for key, each in value.items() if isinstance(each, list)}
    if len(lists) == 1 and all(isinstance(row, dict | list) for row in next(iter(lists.values()))):
        return next(iter(lists.values()))
    if lists:
        if len(set(map(len, lists.values()))) > 1:
            raise LogError(f"the lists {', '.join(map(repr, lists))} differ in length")
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    if value and all(isinstance(each, dict) for each in value.values()):
        if not any(key[:1].isdigit() for key in value):  # columns, each by row label
            labels = dict.fromkeys(label for each in value.values() for label in each)
            value = {
                label: {key: each.get(label) for key, each in value.items()} for label in labels
            }
        return [{"index" if len(key) < 8 else "key": key} | each for key, each in value.items()]
    if value and all(key[:1].isdigit() for key in value):
        return [
            {"index" if len(key) < 8 else "time": key, "value": each} for key, each in value.items()
        ]
    return [value]


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
