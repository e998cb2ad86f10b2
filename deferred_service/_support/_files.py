"""Reading and writing what users store: atomic, versioned, with errors that name the file."""

import hashlib
import json
import os
import re
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from deferred_service._support._limits import MAX_KEY_PARTS, MAX_TOML_BYTES
from deferred_service._support._text import encodable

PathLike = str | os.PathLike[str]

# A bare or quoted part of a dotted key.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"\.{_KEY_PART}(?:\.{_KEY_PART}){{{MAX_KEY_PARTS - 1}}}")


def write_atomic(path: Path, content: str | bytes) -> None:
    """Write a file so that a crash leaves the old content or the new, never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(encodable(content).encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:  # it names the draft, or no file
        raise type(error)(error.errno, error.strerror, str(path)) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def text_digest(content: bytes) -> str:
    """Line ends do not count, as git changes them between systems. Stored files hold these."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]


def decode(raw: bytes) -> str:
    """Decode text as editors save it: by its byte order mark, or else as UTF-8 or Windows-1252.

    The first that fits is taken. Detectors that go by statistics do not serve: charset-normalizer
    misreads UTF-8 with no-break spaces, and the chardet that reads short files right cannot be
    installed beside RL Baselines3 Zoo.
    """
    from bs4 import UnicodeDammit

    if not raw:  # bs4 would log a warning
        return ""
    # Latin-1 fits any bytes, so bs4 never goes on to guess with a detector that is installed.
    found = UnicodeDammit(raw, user_encodings=["utf-8", "cp1252", "latin-1"])
    text = found.unicode_markup
    if text is None or "\0" in text or found.original_encoding == "latin-1":
        raise ValueError(
            "this is not text, or it is damaged or in another encoding; save it as UTF-8 "
            "(Windows-1252 is read too, and UTF-16 or UTF-32 with a byte order mark)"
        )
    return text


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever is wrong with a file's content into a ValueError that names the file."""
    try:
        yield
    except FileNotFoundError:
        raise ValueError(f"{path}: no such file") from None
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from error
    except KeyError as error:
        raise ValueError(f"{path}: the entry {error} is missing") from error
    except (json.JSONDecodeError, tomllib.TOMLDecodeError) as error:
        kind = "JSON" if isinstance(error, json.JSONDecodeError) else "TOML"
        raise ValueError(f"{path}: not valid {kind}: {error}") from error
    except (ValueError, TypeError, AttributeError, IndexError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from error


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, MAX_TOML_BYTES))
    return parse_toml("\n".join(text.splitlines()))


def parse_toml(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise ValueError(f"a dotted key may have up to {MAX_KEY_PARTS} parts")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its lists or tables are nested too deeply") from None


def read_bytes(path: Path, limit: int) -> bytes:
    raw = bytearray()
    with path.open("rb") as file:  # a pipe or a device has no size to go by
        size = os.fstat(file.fileno()).st_size
        while max(size, len(raw)) <= limit and (piece := file.read(2**20)):
            raw += piece
    if max(size, len(raw)) > limit:
        raise ValueError(f"such a file may have up to {limit // 10**6:,} MB, and this one has more")
    return bytes(raw)
