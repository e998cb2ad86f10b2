"""JSON and JSON Lines as rows of text."""

import json
from collections.abc import Iterator
from typing import Any

from deferred_service.traces._log import LogError
from deferred_service.traces.reader._cells import text_of
from deferred_service.traces.reader._tables import MAX_COLUMNS

_SHORTEST_TIME = 8  # characters; if all keys are shorter, they only number the rows
_BROKEN = "broken line"


def json_rows(text: str) -> tuple[list[list[str]], bool]:
    """Return the rows, and whether the first is known to hold the names of the columns."""
    try:
        records = _records(_parse_json(text))
        if not any(isinstance(each, dict) for each in records):
            return list(map(_cells, records)), False
        flat = [dict(_flattened(each)) if isinstance(each, dict) else {} for each in records]
        names = list(dict.fromkeys(key for each in flat for key in each))
        if len(names) > MAX_COLUMNS:
            raise LogError(
                f"the records have {len(names):,} different keys, and the limit is "
                f"{MAX_COLUMNS:,}; a log has a record for each request or slot"
            )
        rows = [[text_of(each.get(name)) if each else "?" for name in names] for each in flat]
        return [_cells(names), *rows], True
    except RecursionError:
        raise LogError("the JSON is nested too deeply") from None


def _cells(record: Any) -> list[str]:
    return list(map(text_of, record)) if isinstance(record, list) else [text_of(record) or "null"]


def _parse_json(text: str) -> Any:
    """Parse one document, or one a line. A broken line among good ones stays as text."""
    try:
        return json.loads(text)
    except ValueError as error:
        problem = LogError(f"not valid JSON or JSON Lines: {error}")
    records = []
    for line in filter(str.strip, text.replace("\r", "\n").split("\n")):
        try:
            records.append(json.loads(line.rstrip(", ")))
        except ValueError:
            records.append(_BROKEN)
    broken_list = records[:1] == [_BROKEN] and text.lstrip().startswith("[")
    if broken_list or records.count(_BROKEN) >= len(records) / 2:
        raise problem
    return records


def _records(value: Any) -> list[Any]:
    """Return the rows in any of the usual shapes, those of pandas' `to_json` among them."""
    if not isinstance(value, dict):
        return value if isinstance(value, list) else [value]
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        return [value["columns"], *value["data"]]
    lists = {key: each for key, each in value.items() if isinstance(each, list)}
    first = next(iter(lists.values()), [])
    if len(lists) == 1 and all(isinstance(row, dict | list) for row in first):
        return first
    if lists:
        if len(set(map(len, lists.values()))) > 1:
            raise LogError(f"the lists {', '.join(map(repr, lists))} differ in length")
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    if value and all(isinstance(each, dict) for each in value.values()):
        if not any(key[:1].isdigit() for key in value):  # columns, each by row label
            labels = dict.fromkeys(label for each in value.values() for label in each)
            value = {row: {key: each.get(row) for key, each in value.items()} for row in labels}
        return _labelled(value, "key")
    if value and all(key[:1].isdigit() for key in value):
        return _labelled({key: {"value": each} for key, each in value.items()}, "time")
    return [value]


def _labelled(rows: dict[str, Any], column: str) -> list[Any]:
    column = column if any(len(key) >= _SHORTEST_TIME for key in rows) else "index"
    return [{column: key} | row for key, row in rows.items()]


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
