"""Reading and writing what users store: atomic, versioned, with errors that name the file."""

import codecs
import json
import os
import time
import tomllib
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from deferred_service._support._checks import show

PathLike = str | os.PathLike[str]


def write_atomic(path: Path, content: str | bytes) -> None:
    """Write a file so that a crash leaves the old content or the new, never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_atomic(path, json.dumps(content, indent=1, allow_nan=False) + "\n")


def decode(raw: bytes) -> str:
    """Decode text as editors save it: UTF-8, UTF-16 or UTF-32, or else Windows-1252."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    head = raw[:200]
    for zeros, encoding in (head[1::2], "utf-16-le"), (head[::2], "utf-16-be"):
        if 2 * zeros.count(0) > len(zeros):
            return raw.decode(encoding)
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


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
    return tomllib.loads("\n".join(decode(path.read_bytes()).splitlines()))


def read_json(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """Read one of our JSON files, refusing foreign ones and those of a later release."""
    content = json.loads(decode(path.read_bytes()))
    if not isinstance(content, dict) or content.get("kind") != kind:
        raise ValueError(f"not a {kind} file")
    check_format(content["format"], newest)
    return content


def check_format(version: object, newest: int) -> None:
    if type(version) is not int:
        raise ValueError(f"format must be a whole number, such as {newest}, got {show(version)}")
    if not 1 <= version <= newest:
        raise ValueError(
            f"format {show(version)} is unknown; this release reads formats up to {newest}. "
            "If a later release wrote the file, upgrade deferred-service"
        )


def output_folder(out: PathLike | None, stem: str, *, overwrite: bool = False) -> Path:
    """Create and return `out`, which must be empty unless `overwrite`, or a new one in runs/."""
    if out is not None:
        folder = Path(out)
        if folder.exists() and not folder.is_dir():
            raise FileExistsError(f"{folder} is a file; the output needs a folder")
        if folder.exists() and any(folder.iterdir()) and not overwrite:
            raise FileExistsError(
                f"{folder} is not empty; choose another folder, or ask for --overwrite "
                "(overwrite=True in Python)"
            )
        folder.mkdir(parents=True, exist_ok=True)
        return folder
    name, copy = f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}", 1
    Path("runs").mkdir(exist_ok=True)
    while True:
        folder = Path("runs", name if copy == 1 else f"{name}-{copy}")
        try:
            folder.mkdir()
        except FileExistsError:
            copy += 1
        else:
            return folder
