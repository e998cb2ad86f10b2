"""The user's files that only a run finds: as by a path, or on a changed `sys.path`.

No name leads to them afterwards. So a result holds their digests by path, from the folder of the
learner's own file, as in "./lib/helper.py". The slash tells such a key from a module's name.
"""

import json
import os
import sys
import tempfile
import weakref
from collections.abc import Iterable
from contextlib import suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

from deferred_service._support import text_digest
from deferred_service.sweeps._code import Code, Module, is_installed

_PACKAGE = Path(__file__).resolve().parents[2]


class LoadWatch:
    """Notes the digest of each file of the user's that this process, or a fork of it, compiles."""

    def __init__(self, known: Code) -> None:
        """The `known` modules are those of the sweep's copy, which have digests by name."""
        self._known = {each.path for each in known.values()}
        self._log = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115 (forks share it)
        weakref.finalize(self, self._log.close)
        cached = SourceFileLoader.get_code

        def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
            """Cached bytecode would not be compiled, and may be that of the file before an edit."""
            if not is_users(loader.path):
                return cached(loader, name)
            return loader.source_to_code(loader.get_data(loader.path), loader.path)

        SourceFileLoader.get_code = get_code  # type: ignore[method-assign, assignment]
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "compile" or not (name := str(arguments[1])).endswith(".py"):
            return
        if name not in self._known and is_users(name):
            with suppress(OSError):  # the name need not be that of a file
                entry = str(Path(name).absolute()), text_digest(Path(name).read_bytes())
                self._log.write(json.dumps(entry).encode() + b"\n")

    def digests(self, learners_file: str | None) -> dict[str, str]:
        """Return them as a result holds them. A file that is gone was made by the run itself."""
        self._log.seek(0)
        keyed = {}
        for path, digest in map(json.loads, self._log.read().splitlines()):
            key = Path(path).as_posix()
            with suppress(ValueError):  # on Windows, no relative path leads to another drive
                key = f"./{Path(os.path.relpath(path, _folder(learners_file))).as_posix()}"
            if Path(path).is_file():
                keyed[key] = digest
        return keyed


def is_users(path: str) -> bool:
    return not is_installed(path) and not Path(path).resolve().is_relative_to(_PACKAGE)


def files_now(keys: Iterable[str], learners_file: str | None) -> Code:
    """Read the files of those keys again. One gone from the learner's folder counts as empty."""
    found, folder = {}, _folder(learners_file)
    for key in keys:
        path = Path(os.path.normpath(folder / key))  # links stay, as they may be turned elsewhere
        if path.is_file() or path.is_relative_to(folder):
            found[key] = Module(str(path), path.read_bytes() if path.is_file() else b"", None)
    return found


def _folder(learners_file: str | None) -> Path:
    return Path(learners_file).absolute().parent if learners_file else Path.cwd()
