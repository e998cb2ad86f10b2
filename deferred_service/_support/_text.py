"""Numbers and names as text for people.

Bounds and errors are rounded outwards, so that they still hold. Any text must get through, also a
name with undecodable bytes, and also to a console that is not UTF-8.
"""

import codecs
import io
import math
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_SLIVER = 0.01  # of the last digit shown: float32 rounding should not move a bound by a whole one
_PLAIN = {"–": "-", "−": "-", "×": "x", "±": "+-", "≤": "<=", "≥": ">=", "…": "...", "²": "^2"}
_HANDLER = "deferred-service"
# What a terminal obeys, but for tabs and line breaks; and the marks that turn text around.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def fixed(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{value:z.{digits}f}"


def percent(share: float | None, digits: int = 3) -> str:
    return "–" if share is None else f"{100 * share:z.{digits}f} %"


def span(bounds: tuple[float, float] | None) -> str:
    """Return bounds on a gap in per cent."""
    if bounds is None:
        return ""
    low, high = math.floor(1e5 * bounds[0] + _SLIVER), math.ceil(1e5 * bounds[1] - _SLIVER)
    return f"{fixed(low / 1e3)} to {percent(high / 1e5)}"


def score_cell(score: float | None, interval: tuple[float, float] | None) -> str:
    """Return a grade's score, with its interval in brackets."""
    if score is None:
        return "–"
    ends = f" ({math.floor(interval[0])}–{math.ceil(interval[1])})" if interval else ""
    return f"{score:.1f}{ends}"


def gap_cell(gap: float | None, error: float | None) -> str:
    """Return a sampled gap in per cent, with its standard error."""
    if gap is None or error is None:
        return "–"
    return f"{100 * gap:z.3f} ± {math.ceil(1e5 * error) / 1e3:.3f} %"


def encodable(text: str) -> str:
    """Spell out unpaired surrogates, by which Python holds a file name that is not UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def printable(text: object) -> str:
    """Spell out control characters, so that a terminal shows a user's text and does not obey it."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], str(text))


def _spelled(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return _PLAIN.get(character) or ascii(character)[1:-1], error.start + 1


@contextmanager
def forgiving_console() -> Iterator[None]:
    """Spell out what standard output and error cannot encode, in place of failing."""
    codecs.register_error(_HANDLER, _spelled)
    with ExitStack() as undo:
        for stream in sys.stdout, sys.stderr:
            if isinstance(stream, io.TextIOWrapper):
                undo.callback(_set_errors, stream, stream.errors)
                _set_errors(stream, _HANDLER)
        yield


def _set_errors(stream: io.TextIOWrapper, errors: str | None) -> None:
    with suppress(OSError, ValueError):  # it is closed, or its pipe is
        stream.reconfigure(errors=errors)
