"""The user's files that only a run finds: as by a path, or on a changed `sys.path`.

No name leads to them afterwards. So a result holds their digests by path, from the folder of the
learner's own file, as in "./lib/helper.py". The slash tells such a key from a module's name.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType

from deferred_service._support import text_digest
from deferred_service.experiments.sweep._code import Code, Module, is_installed

_PACKAGE = Path(__file__).resolve().parents[2]


def watch_loads() -> dict[Path, str]:
    """Return a dict that gets the digest of each file of the user's that this process now loads.

    Those are compiled from the very bytes that were digested, and never from cached bytecode.
    """
    loaded, cached = {}, SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
        if is_installed(loader.path) or (path := Path(loader.path).resolve()).is_relative_to(
            _PACKAGE
        ):
            return cached(loader, name)
        content = path.read_bytes()
        loaded[path] = text_digest(content)
        return loader.source_to_code(content, loader.path)

    SourceFileLoader.get_code = get_code  # type: ignore[method-assign, assignment]
    return loaded


def by_key(loaded: dict[Path, str], learners_file: str | None) -> dict[str, str]:
    """Return the digests as a result holds them."""
    keyed = {}
    for path, digest in sorted(loaded.items()):
        key = path.as_posix()
        with suppress(ValueError):  # on Windows, no relative path leads to another drive
            key = f"./{Path(os.path.relpath(path, _folder(learners_file))).as_posix()}"
        keyed[key] = digest
    return keyed


def files_now(keys: Iterable[str], learners_file: str | None) -> Code:
    """Read the files of those keys again. One gone from the learner's folder counts as empty."""
    found, folder = {}, _folder(learners_file)
    for key in keys:
        path = (folder / key).resolve()
        if path.is_file() or path.is_relative_to(folder):
            found[key] = Module(str(path), path.read_bytes() if path.is_file() else b"", None)
    return found


def _folder(learners_file: str | None) -> Path:
    return Path(learners_file).resolve().parent if learners_file else Path.cwd()
