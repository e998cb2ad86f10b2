"""Delimited text: the separator and the header from its first rows, the rest through pandas."""

import csv
import io
import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from importlib.metadata import version
from itertools import chain
from typing import Any

import numpy as np

from deferred_service.traces._log import LogError
from deferred_service.traces.reader._cells import Column, kind_of, parsed
from deferred_service.traces.reader._tables import HEAD_ROWS, find_table

_HEAD_LENGTH = 2**20  # characters at most, for the first rows: a file may be one endless line
_PIECE = 2**18  # characters, as many as pandas asks for at a time
_NO_SEPARATOR = "\x1f"  # for a single column: a character that no log has
_ISO = re.compile(
    r"\d{4}([-/])(0\d|1[0-2])\1\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,9})?(Z|[+-]\d\d:?\d\d)?)?)?"
)


class Delimited:
    """A `Source` for CSV and its kin."""

    def __init__(self, text: str, decimal: str | None) -> None:
        """Find the separator and the header in the first rows."""
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        lines = text[:_HEAD_LENGTH].split("\n", HEAD_ROWS)
        if len(lines) > HEAD_ROWS or len(text) > _HEAD_LENGTH:
            lines.pop()  # the rest of the file, or a line cut short
        lines = [f"{line}\n" for line in lines]
        self._separator = _separator(lines, decimal)
        head, ends = _split(lines, self._separator)
        self.table = find_table(head)
        self.prefers_point = self._separator in (",", _NO_SEPARATOR)
        above = lines[: ends[self.table.start - 1]] if self.table.start else []
        self._text = text
        self._pandas_2 = version("pandas").startswith("2.")
        self._body = sum(map(len, above))  # where in the text the rows start

    def read(self, columns: Sequence[int], regular: Collection[int]) -> dict[int, Column]:
        cells = self._read_quickly(columns, regular)
        quoted = self._text.find('"', self._body) >= 0
        if quoted and self._text.count("\n", self._body, -1) + 1 > len(cells[columns[0]]):
            self._refuse_swallowed_rows()  # there are more lines than rows
        return cells

    def _refuse_swallowed_rows(self) -> None:
        """Between two stray quotes, whole rows pass for one field of several lines."""
        rows, ends = _split(io.StringIO(self._text[self._body :]), self._separator)
        typed = set(self.table.kinds) & {"date", "number"}
        for row, before in zip(rows, [0, *ends], strict=False):
            for cell in (cell for cell in row if "\n" in cell):
                inner = cell.replace("\n", self._separator).split(self._separator)
                if len(inner) > len(self.table.names) and typed <= set(map(kind_of, inner)):
                    line = self._text.count("\n", 0, self._body) + before + 1
                    raise LogError(
                        f"a quote left open in line {line:,} takes in the rows after it; remove it"
                    )

    def _read_quickly(self, columns: Sequence[int], regular: Collection[int]) -> dict[int, Column]:
        """Let pandas parse the `regular` columns, and read all as text if it cannot."""
        numbers = [c for c in regular if self.table.kinds[c] == "number"]
        dates = [c for c in regular if self.table.kinds[c] == "date" and self._starts_iso(c)]
        if numbers or dates:
            with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
                return self._read(columns, numbers, dates)
        try:
            return self._read(columns, [], [])
        except ValueError as error:
            message = f"cannot split the rows into fields; is a quote left open? {error}"
            raise LogError(message) from error

    def _starts_iso(self, column: int) -> bool:
        """Whether pandas will hold the column to ISO 8601: it takes the first cell's format."""
        if self._pandas_2:  # it turns mixed offsets into neither times nor text
            return False
        first = next(filter(None, self.table.sample[column]), "")
        # It would read these two words as times. Looking for one letter is much quicker.
        return bool(_ISO.fullmatch(first)) and not any(
            all(self._text.find(part, self._body) >= 0 for part in (word[-1:], word))
            for word in ("now", "today")
        )

    def _read(
        self, columns: Sequence[int], numbers: Sequence[int], dates: Sequence[int]
    ) -> dict[int, Column]:
        """Raise ValueError if one of `numbers` holds something else, or a year is implausible."""
        import pandas as pd

        extra = len(self.table.names)
        types: dict[int, Any] = {c: object for c in columns if c not in dates}
        types |= dict.fromkeys(numbers, float) | {extra: "S1"}  # its first byte is enough
        # A header of our own, one column wider than the file's, shows rows with a field too many.
        header = self._separator.join(map(str, range(extra + 1))) + "\n"
        exact = {"float_precision": "round_trip"} if self._pandas_2 else {}  # else a bit may differ
        frame = pd.read_csv(
            _HeaderAndBody(header, self._text, self._body),
            sep=self._separator,
            usecols=list(map(str, columns)),
            index_col=False,
            dtype={str(column): each for column, each in types.items()},
            parse_dates=list(map(str, dates)),
            keep_default_na=False,
            na_values={str(column): [""] for column in (*numbers, *dates)},
            **exact,
            skipinitialspace=True,
            skip_blank_lines=extra > 1,  # in a single column, a blank line is an empty cell
        )
        # Older pandas hands bytes back as objects, so their type is set again.
        return {
            c: np.asarray(frame[str(c)], "S1") if c == extra else parsed(frame[str(c)])
            for c in columns
        }


class _HeaderAndBody(io.TextIOBase):
    """Reads a header, and then `text` from `start` on, without a copy of the whole."""

    def __init__(self, header: str, text: str, start: int) -> None:
        body = (text[at : at + _PIECE] for at in range(start, len(text), _PIECE))
        self._pieces = chain([header], body)

    def read(self, size: int | None = -1) -> str:
        """pandas takes a piece of any size."""
        return next(self._pieces, "")


def _split(lines: Iterable[str], separator: str) -> tuple[list[list[str]], list[int]]:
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
        """Count the rows with a date and those with a number, and say if most rows split."""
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
        # Nine digits before the comma are a Unix time.
        if kind_of(filled[0]) == "number" and not re.search(r"\d{9},", filled[0]):
            raise LogError(
                f"lines such as {filled[0]!r} could be one number or two; set decimal (--decimal) "
                "if they are one, or add a header if they are two"
            )
    dates, numbers, splits_most = found(best)
    return best if splits_most or (dates, numbers) > found(_NO_SEPARATOR)[:2] else _NO_SEPARATOR
