"""Which of the user's files a result rests on, and whether they have changed since.

A result holds a digest for each file that its run has read, or that its command names. The keys are
paths from the learner's own folder, such as "./lib/helper.py", so that a project can move. A stored
key may also be the name of a module.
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
from deferred_service.runs._code import Code, is_users, loaded_file
from deferred_service.runs._copy import Copy, is_within, real_path
from deferred_service.runs._learners import Function, Learner
from deferred_service.runs._snapshot import LARGEST
from deferred_service.runs.standin import OPENED

_PICKLE = "pickled function"  # the key of a function that was given as an object


def files_read(learner: Learner, code: Code, copy: Copy, began: float) -> dict[str, str]:
    """Return the digests for the result of a run that has ended.

    A real file does not count if the run has written it, or if it is gone. One that was edited
    after the run had read it gets a digest that fits no content.
    """
    snapshot, listed = code.snapshot, copy.folder / OPENED
    held = snapshot.files | snapshot.code
    lines = listed.read_bytes().split(b"\n")[:-1] if listed.exists() else []
    opened = [(Path(path), changed) for path, changed in map(json.loads, lines)]
    written = {path for path, changed in opened if changed is None}
    copied = {copy.real(path) for path, changed in opened if changed is not None}
    digests = {}
    for path, changed in opened:
        real = real_path(copy.home, str(copy.real(path) or path))
        is_new = changed is None or (began <= changed <= time.time() and real.suffix != ".py")
        if is_new or path in written or real.is_relative_to(copy.folder.parent):
            continue
        is_real = copy.real(path) is None or not is_within(copy.home, real)
        if is_real and is_users(real, copy.home) and real.is_file():
            digests[real] = _digest(real) if real.stat().st_mtime == changed else "edited"
    for path in held.keys() & {*copied, *snapshot.named}:
        digests[path] = text_digest(held[path].content)
    keyed = {_key(path, code.base): digest for path, digest in sorted(digests.items())}
    if isinstance(learner, Function) and learner.pickled:  # for what it closes over
        keyed[_PICKLE] = text_digest(learner.pickled)
    return keyed


def digests_now(learner: Learner, code: Code, keys: Iterable[str]) -> dict[str, str]:
    """Return the digests that these keys of stored results have now. What is gone has none."""
    pickled = learner.pickled if isinstance(learner, Function) else b""
    return {
        key: text_digest(pickled) if key == _PICKLE else _digest(_place(key, code.base))
        for key in keys
    }


def shown_key(key: str, code: Code) -> str:
    """Return what a message calls it."""
    if key == _PICKLE:
        return "the function itself"
    path = _place(key, code.base)
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _key(path: Path, base: Path) -> str:
    with suppress(ValueError):  # on Windows, no relative path leads to another drive
        return f"./{Path(os.path.relpath(path, base)).as_posix()}"
    return path.as_posix()


def _place(key: str, base: Path) -> Path:
    """Links stay in it, as they may be turned elsewhere."""
    if "/" not in key:
        with suppress(Exception):  # finding a module imports its packages, which are the user's
            spec = None if loaded_file(key) else importlib.util.find_spec(key)
            key = loaded_file(key) or (spec and spec.origin) or key
    return Path(os.path.normpath(base / key))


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
