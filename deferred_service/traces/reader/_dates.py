"""Dates and times in text, however they are spelled.

Cells are grouped by shape, which is their text with every digit turned into 0. A log has few
shapes. Each is matched once, and its fields are then cut out of all its cells together. That reads
mixed spellings at the speed of one format, and leaves day and month open until all rows are seen.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from deferred_service.model import Array, Ints
from deferred_service.traces._log import LogError

YEARS = (1980, 2100)  # any other is taken for a typing error, or a stand-in for none

_MONTHS = (  # English, German, French, Spanish, Italian and Dutch; a name may be cut short
    "january januar janvier enero gennaio januari",
    "february februar février fevrier febrero febbraio februari",
    "march märz maerz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre decembre diciembre dicembre",
)
# Hours east of UTC.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9}
_ZONES |= {"bst": 1}
_UNSURE_ZONES = ("cst", "ist")  # each names several, so such times are on the log's own clock

HALVES = frozenset(["am", "pm", "a.m.", "p.m."])
MIDNIGHT = re.compile(
    r"[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM) ?(Z|UTC|[+-]\d\d:?\d\d)?\s*$", re.I
)

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,? +"
_NAME = r"(?P<name>[a-zà-ÿ]{3,10})\.?"
_YEAR = r"(?P<year>0000|00)"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_ZONE_AGAIN = r"(?: ?[(\[].*[)\]])?"  # after an offset, as JavaScript and Java write it
_ZONE = (
    rf"(?: *(?P<zone>{'|'.join([*_ZONES, *_UNSURE_ZONES])})?"
    rf"(?:(?P<sign>[+-])(?P<zh>00?)(?::?(?P<zm>00))?{_ZONE_AGAIN})?)"
)
_CLOCK = (
    r"(?P<hour>00?)(?:(?:[:.h]|(?<=00)(?=00))(?P<minute>00)(?:[:.]?(?P<second>00)"
    r"(?:[.,](?P<micro>0{1,6})0*)?)?|(?= ?[ap]))(?: ?(?P<half>[ap])\.? ?m\.?)?(?: uhr)?" + _ZONE
)
_PATTERNS = [
    re.compile(rf"(?:{_WEEKDAY})?{date}(?:(?:[t_:]|,? +(?:at |um |- )?|,){_CLOCK})?")
    for date in (
        r"(?P<year>0000)[-/.?] ?(?P<month>00?)[-/.?] ?(?P<day>00?)[.?]?",
        r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<next>00?)[-/.] ?" + _YEAR,
        rf"{_DAY}[-/ ]*{_NAME}[-/, ]*{_YEAR}",
        rf"{_NAME}[-/ ]+{_DAY}[-/, ]+{_YEAR}",
        rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
    )
] + [
    re.compile(rf"(?P<year>0000)(?P<month>00)(?P<day>00)[t _-]{_CLOCK}"),
    re.compile(rf"(?:{_WEEKDAY})?{_NAME} +{_DAY} +{_CLOCK} +(?P<year>0000)"),
]
_CLOCK_ALONE = re.compile(_CLOCK)
_ZEROS = bytes.maketrans(b"123456789", b"000000000")
# zh and zm are an offset's hours and minutes; first and next are a day and a month in any order.
_FIELDS = ("year", "month", "day", "hour", "minute", "second", "micro", "zh", "zm", "first", "next")


@dataclass(frozen=True, eq=False)
class Stamps:
    """Times in microseconds since 1970: in UTC where `absolute`, else on the log's own clock."""

    micros: Array
    valid: Array
    absolute: Array
    implausible: Array | bool = False  # where a time is not valid for its year alone
    dayfirst: bool | None = None
    unit: int | None = None  # of times that count from the log's start instead, in microseconds


def _narrow(text: str) -> bytes:
    """One byte a character, so that a shape's positions are those of its cells."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    return text.encode("latin-1", "replace")


def _shape(cell: str) -> bytes:
    return _narrow(cell).translate(_ZEROS)


@lru_cache(maxsize=4096)
def _match(shape: bytes) -> re.Match[str] | None:
    text = shape.decode("latin-1").lower().rstrip()
    start = len(text) - len(text.lstrip(" \t'"))
    if len(text) >= 120:  # no date is this long, and matching it would be slow
        return None
    for pattern in _PATTERNS:
        found = pattern.fullmatch(text, start)
        if found and ("name" not in pattern.groupindex or _month(found["name"])):
            return found
    return None


def _month(name: str) -> int:
    """Return the number of the one month that has a name starting so, or else 0."""
    months = [n for n, names in enumerate(_MONTHS, 1) if f" {name}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def is_date(cell: str) -> bool:
    return _match(_shape(cell)) is not None


def is_clock(cell: str) -> bool:
    text = _shape(cell.strip()).decode("latin-1").lower()
    return bool(_CLOCK_ALONE.fullmatch(text) and re.search("[:hm]", text))


def _groups(cells: Sequence[str]) -> Iterator[tuple[bytes, slice | Ints, Array]]:
    """Yield each date's shape, its rows, and their characters as a matrix."""
    import pandas as pd

    text = _narrow("\0".join(cells) + "\0")
    shapes, characters = text.translate(_ZEROS), np.frombuffer(text, np.uint8)
    first = shapes[: shapes.index(b"\0") + 1]
    # Most logs have one shape. The lengths come first, since the product could be huge.
    if len(first) * len(cells) == len(shapes) and shapes == first * len(cells):
        yield first[:-1], slice(None), characters.reshape(len(cells), -1)
        return
    codes, kinds = pd.factorize(np.array(shapes.split(b"\0")[:-1], object))
    starts = np.append(0, np.flatnonzero(characters == 0)[:-1] + 1)
    by_shape = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
    for shape, rows in zip(kinds, by_shape, strict=True):
        if _match(shape):
            windows = np.lib.stride_tricks.sliding_window_view(characters, len(shape))
            yield shape, rows, windows[starts[rows]]


def parse_dates(cells: Sequence[str], dayfirst: bool | None, notes: list[str]) -> Stamps:
    """Read a column of dates. Cells that are none come out as not `valid`."""
    field = {name: np.zeros(len(cells), np.int32) for name in _FIELDS}
    matched, absolute, dashed, open_order, short_year = np.zeros((5, len(cells)), bool)
    marks = set()
    for shape, rows, characters in _groups(cells):
        if not (found := _match(shape)):
            continue
        parts = {name: text for name, text in found.groupdict().items() if text}
        values = {name: _digits(characters, *found.span(name)) for name in parts if name in field}
        _interpret(parts, values)
        for name, value in values.items():
            field[name][rows] = value
        matched[rows] = True
        absolute[rows] = "zh" in values
        dashed[rows] = parts.get("sign") == "-" and not {"second", "zone"} & set(parts)
        open_order[rows] = "first" in parts
        short_year[rows] = len(parts["year"]) == 2
        marks.add(parts.get("mark", "."))
    if dashed.any() and _are_ranges(field, dashed):
        notes.append("times such as 08:00-09:00 are read as ranges, and count at their start")
        absolute[dashed] = False
        field["zh"][dashed] = field["zm"][dashed] = 0
    if open_order.any():
        rows = np.flatnonzero(open_order)
        first, following = field["first"][rows], field["next"][rows]
        if dayfirst is None:
            if short_year[rows].all():
                _refuse_year_first(first, field["year"][rows], cells[rows[0]])
            dayfirst = _is_day_first(first, following, rows, cells, dotted=marks == {"."})
        notes.append(f"dates are read as {'day, month' if dayfirst else 'month, day'}, year")
        field["day"][rows] = first if dayfirst else following
        field["month"][rows] = following if dayfirst else first
    return _compose(field, matched, absolute, dayfirst)


def _digits(characters: Array, start: int, stop: int) -> Array:
    value = np.zeros(len(characters), np.int32)
    for position in range(start, stop):
        value *= 10
        value += characters[:, position] - ord("0")
    return value


def _interpret(parts: dict[str, str], values: dict[str, Array]) -> None:
    """Apply what the shape's words say to the numbers."""
    if "name" in parts:
        values["month"] = np.array(_month(parts["name"]))
    if len(parts["year"]) == 2:
        values["year"] += np.where(values["year"] < 70, 2000, 1900)  # Unix time starts in 1970
    if "half" in parts:
        hour = values["hour"]
        values["hour"] = np.where(hour > 12, hour, hour % 12 + 12 * (parts["half"] == "p"))
    if "micro" in parts:
        values["micro"] *= 10 ** (6 - len(parts["micro"]))
    if "sign" in parts:
        for name in {"zh", "zm"} & set(values):
            values[name] *= -1 if parts["sign"] == "-" else 1
    elif parts.get("zone") in _ZONES:
        values["zh"] = np.array(_ZONES[parts["zone"]])


def _are_ranges(field: dict[str, Array], rows: Array) -> bool:
    """Whether what follows the dashes is an end, as it moves with the start or can be no offset."""
    start = 60 * field["hour"][rows] + field["minute"][rows]
    end = -60 * field["zh"][rows] - field["zm"][rows]
    in_step = np.ptp(start) > 0 and np.ptp((end - start) % 1440) == 0
    # Offsets behind UTC are up to 720 minutes, in steps of 30.
    return bool(in_step or ((end > 720) | (end % 30 != 0)).mean() > 0.1)


def _refuse_year_first(first: Array, year: Array, example: str) -> None:
    """24/03/12, 24/03/13, ... would pass for one day in each of several years."""
    if year.max() - year.min() > first.max() - first.min():
        raise LogError(
            f"dates such as {example!r} may start with the year; save them with four-digit years, "
            "or set dayfirst (--dayfirst or --monthfirst)"
        )


def _is_day_first(
    first: Array, following: Array, rows: Ints, cells: Sequence[str], dotted: bool
) -> bool:
    """Tell the order of day and month from a number over 12. Refuse dates that leave it open."""
    day_first, month_first = (first > 12) & (following <= 12), (following > 12) & (first <= 12)
    if day_first.any() and month_first.any():
        one, other = (cells[rows[each.argmax()]] for each in (day_first, month_first))
        raise LogError(f"the dates mix day first, as in {one!r}, with month first, as in {other!r}")
    if day_first.any() or month_first.any():
        return bool(day_first.any())
    if dotted or (first == following).all():  # no convention puts the month first with dots
        return True
    row = (first != following).argmax()
    one, other = (
        _MONTHS[each[row] - 1].split()[0].title() if 0 < each[row] <= 12 else "?"
        for each in (following, first)
    )
    raise LogError(
        f"the date {cells[rows[row]]!r} is ambiguous: {first[row]} {one} or {following[row]} "
        f"{other}? Set dayfirst=True or False (--dayfirst or --monthfirst)"
    )


def _compose(
    field: dict[str, Array], matched: Array, absolute: Array, dayfirst: bool | None
) -> Stamps:
    """Turn the fields into microseconds. Dates and times that do not exist are not `valid`."""
    year, month, day, hour, minute, second = (field[name] for name in _FIELDS[:6])
    odd = matched & ((year < YEARS[0]) | (year > YEARS[1]))
    months = np.arange(f"{YEARS[0]}-01", f"{YEARS[1] + 1}-02", dtype="M8[M]")
    starts = months.astype("M8[D]").astype(np.int64)  # of each month, in days since 1970
    index = ((year - YEARS[0]) * 12 + month - 1).clip(0, len(starts) - 2)
    seconds = hour * 3600 + minute * 60 + second
    valid = matched & (month >= 1) & (month <= 12) & (day >= 1) & (day <= np.diff(starts)[index])
    valid &= (minute < 60) & (second <= 60) & (seconds <= 86_400)
    if absolute.any():
        valid &= (abs(field["zh"]) <= 14) & (abs(field["zm"]) < 60)
        seconds -= field["zh"] * 3600 + field["zm"] * 60
    micros = ((starts[index] + (day - 1)) * 86_400 + seconds) * 1_000_000 + field["micro"]
    return Stamps(micros, valid & ~odd, absolute, odd, dayfirst)
