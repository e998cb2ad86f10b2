"""Which of the user's files a result rests on, and whether they have changed since.

A result holds a digest for each file that its run has read, or that its command names. A function's
module is known by its name, which may come to stand for another file. Any other key is a path from
the learner's own folder, such as "./settings.toml", so that a project can move.
"""

import hashlib
import importlib.util
import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from deferred_service._support import text_digest
from deferred_service.runs._code import SCRIPTS, Code, is_users, loaded_file
from deferred_service.runs._copy import Copy, is_within, real_path
from deferred_service.runs._learners import Function, Learner
from deferred_service.runs._snapshot import LARGEST
from deferred_service.runs.standin import OPENED

_PICKLE = "pickled function"  # the key of a function that was given as an object
_EDITED = "edited"  # the digest of a file that changed during the run, which fits no content


def files_read(learner: Learner, code: Code, copy: Copy, began: float) -> dict[str, str]:
    """Return the digests for the result of a run that has ended.

    A real file does not count if the run has written it, or if it is gone.
    """
    snapshot, listed = code.snapshot, copy.folder / OPENED
    held = snapshot.held
    lines = listed.read_bytes().split(b"\n")[:-1] if listed.exists() else []
    opened = [(Path(path), changed) for path, changed in map(json.loads, lines)]
    written = {path for path, changed in opened if changed is None}
    copied = {copy.real(path) for path, changed in opened if changed is not None}
    digests = {}
    for path in (each for each in snapshot.named if each not in held and each.is_file()):
        if path.stat().st_mtime < began:  # or the command has written it, as a shell does a log
            digests[path] = _digest(path)
        elif path.suffix in SCRIPTS:
            digests[path] = _EDITED
    for path, changed in opened:
        real = real_path(copy.home, str(copy.real(path) or path))
        is_new = changed is None or (began <= changed <= time.time() and real.suffix != ".py")
        if is_new or path in written or real.is_relative_to(copy.folder.parent):
            continue
        is_real = copy.real(path) is None or not is_within(copy.home, real)
        if is_real and is_users(real, copy.home) and real.is_file():
            digests[real] = _digest(real) if real.stat().st_mtime == changed else _EDITED
    for path in held.keys() & {*copied, *snapshot.named}:
        digests[path] = text_digest(held[path].content)
    keyed = {_key(path, code): digest for path, digest in sorted(digests.items())}
    if isinstance(learner, Function) and learner.pickled:  # for what it closes over
        keyed[_PICKLE] = text_digest(learner.pickled)
    return keyed


def digests_now(learner: Learner, code: Code, keys: Iterable[str]) -> dict[str, str]:
    """Return the digests that these keys of stored results have now. What is gone has none."""
    pickled = learner.pickled if isinstance(learner, Function) else b""
    return {
        key: text_digest(pickled) if key == _PICKLE else _digest(_place(key, code)) for key in keys
    }


def shown_key(key: str, code: Code) -> str:
    """Return what a message calls it."""
    if key == _PICKLE:
        return "the function itself"
    path = _place(key, code)
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _key(path: Path, code: Code) -> str:
    """Return the shortest name under which a function can import the file, or else its path."""
    for entry in sorted(filter(path.is_relative_to, code.path), key=len, reverse=True):
        name = ".".join(path.relative_to(entry).with_suffix("").parts).removesuffix(".__init__")
        if path.suffix == ".py" and _on_path(name, code) == path:
            return name
    with suppress(ValueError):  # on Windows, no relative path leads to another drive
        return f"./{Path(os.path.relpath(path, code.base)).as_posix()}"
    return path.as_posix()


def _on_path(name: str, code: Code) -> Path | None:
    """Return a module's file. A cluster's worker knows it only from the snapshot."""
    stems = (Path(entry, *name.split(".")) for entry in code.path)
    files = (each for stem in stems for each in (stem / "__init__.py", Path(f"{stem}.py")))
    return next((each for each in files if each in code.snapshot.held or each.is_file()), None)


def _place(key: str, code: Code) -> Path:
    """Return the file of a key, or where it would lie. Links stay, as they may be turned."""
    if "/" in key:
        return Path(os.path.normpath(code.base / key))
    with suppress(Exception):  # finding a module imports its packages, which are the user's
        if found := _on_path(key, code) or loaded_file(key):
            return Path(found)
        if (spec := importlib.util.find_spec(key)) and spec.origin:  # of an installed package
            return Path(spec.origin)
    return code.base / f"{key.replace('.', '/')}.py"


def _digest(path: Path) -> str:
    try:
        if (about := path.stat()).st_size <= LARGEST:
            return text_digest(path.read_bytes())
        return _digest_of_large(path, about.st_mtime_ns, about.st_ctime_ns)
    except OSError:
        return ""


@cache
def _digest_of_large(path: Path, *times: int) -> str:
    """Each run may read the same data, so it is gone through once while its `times` stay."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
