"""Delimited text: the separator and the header from its first rows, the rest through pandas."""

import csv
import io
import re
from collections.abc import Sequence

from deferred_service.model._types import Array
from deferred_service.traces._columns import find_layout, kind_of
from deferred_service.traces._log import LogError

HEAD_ROWS = 300
_HEAD_BYTES = 2**20
_NO_SEPARATOR = "\x1f"


class Delimited:
    def __init__(self, raw: bytes, decimal: str | None) -> None:
        if b"\r" in raw:
            raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        lines = raw[:_HEAD_BYTES].split(b"\n", HEAD_ROWS)
        if len(lines) > HEAD_ROWS or len(raw) > _HEAD_BYTES:
            lines.pop()  # the rest of the file, or a line cut short
        text = [line.decode() + "\n" for line in lines]
        self._separator = _separator(text, decimal)
        head, ends = _split(text, self._separator)
        self.layout = find_layout(head)
        self.commas = self._separator in (",", _NO_SEPARATOR)
        above = lines[: ends[self.layout.start - 1]] if self.layout.start else []
        self._body = memoryview(raw)[sum(map(len, above)) + len(above) :]

    def read(self, columns: Sequence[int]) -> dict[int, Array]:
        import pandas as pd

        # A header of our own, one column wider than the file's, shows rows with a field too many.
        header = self._separator.join(map(str, range(len(self.layout.names) + 1)))
        try:
            frame = pd.read_csv(
                io.BytesIO(f"{header}\n".encode() + self._body),
                sep=self._separator,
                usecols=[str(column) for column in columns],
                index_col=False,
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
            )
        except ValueError as error:
            raise LogError(
                f"cannot split the rows into fields; is a quote left open? {error}"
            ) from error
        return {column: frame[str(column)].to_numpy() for column in columns}


def _split(lines: Sequence[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """Return the rows, and the line on which each ends."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error as error:
        raise LogError(f"cannot split line {reader.line_num} into fields: {error}") from error
    return rows, ends


def _separator(lines: Sequence[str], decimal: str | None) -> str:
    """Return the separator that finds a date, and then a number, in the most rows."""

    def found(separator: str) -> tuple[int, int, bool]:
        rows = _split(lines, separator)[0]
        kinds = [set(map(kind_of, row)) for row in rows]
        split = 2 * sum(len(row) > 1 for row in rows) > sum(map(bool, rows))
        return sum("date" in row for row in kinds), sum("number" in row for row in kinds), split

    best = max(["\t", ";", "|", ","], key=found)
    filled = [line.strip() for line in lines if line.strip()]
    if best == "," and all(kind_of(line) in ("number", "empty") for line in filled[1:]):
        # One column with decimal commas, unless every line has one, the header too.
        if decimal or not all("," in line for line in filled):
            return _NO_SEPARATOR
        if kind_of(filled[0]) == "number" and not re.search(r"\d{9},", filled[0]):
            raise LogError(
                f"lines such as {filled[0]!r} are one number or two; set decimal (--decimal) for "
                "one, or add a header for two"
            )
    return best if found(best)[2] or found(best)[:2] > found(_NO_SEPARATOR)[:2] else _NO_SEPARATOR
