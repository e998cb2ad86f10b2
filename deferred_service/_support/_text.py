"""Text that must get through: names with undecodable bytes, and consoles that are not UTF-8."""

import codecs
import io
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_PLAIN = {"–": "-", "−": "-", "×": "x", "±": "+-", "≤": "<=", "≥": ">=", "…": "...", "²": "^2"}
_HANDLER = "deferred-service"
# What a terminal obeys, but for tabs and line breaks; and the marks that turn text around.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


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
