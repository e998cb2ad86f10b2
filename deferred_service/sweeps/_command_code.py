"""The code of a user's command: the files that it names, and the user's modules that those import.

The command's Python may not be ours, so modules are looked for as files, and none is imported.
Each run adds the files that only it finds, as through a shell script or a changed `sys.path`.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from deferred_service._support import text_digest
from deferred_service.sweeps._code import Module, imported_by
from deferred_service.sweeps._late_code import is_users

_SCRIPTS = ".py", ".sh"  # any other file outside the folder may be one that the command writes
_LARGEST = 1_000_000  # bytes: more is data, a model or a program
_DEPTH = 8  # each file counts as lying so deep in packages, which are all called "?"
_ABOVE = ".".join("?" * _DEPTH)


def command_code(words: Sequence[str], home: Path) -> dict[str, Module]:
    """Return the files by their paths: from `home`, as in "./train.py", where they lie in it."""
    named = [Path(word.rpartition("=")[2]) for word in words]
    waiting = [home / each for each in named if not each.anchor or each.suffix in _SCRIPTS]
    waiting = [each for each in waiting if os.path.isfile(each)]  # noqa: PTH113 (any word may come)
    on_path = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    folders = [*(each.parent for each in waiting), home, *(home / each for each in on_path)]
    for flag, name in pairwise(words):
        waiting += _files_of(f"{name}.__main__", folders) if flag == "-m" else ()
    found: dict[str, Module] = {}
    while waiting:
        path = Path(os.path.normpath(waiting.pop()))
        key = _key(path, home)
        if key in found or not is_users(str(path)) or path.stat().st_size > _LARGEST:
            continue
        found[key] = module = Module(str(path), path.read_bytes(), None)
        for name in imported_by(f"{_ABOVE}.module", module) if path.suffix == ".py" else ():
            parts = name.split(".")
            if own := parts.count("?"):  # a relative import: the more it has cut off, the higher
                start = path.parents[min(_DEPTH - own, len(path.parents) - 1)]
                waiting += _files_of(".".join(parts[own:]), [start])
            else:
                waiting += _files_of(name, folders)
    return found


def late_digests(paths: Iterable[Path], copy: Path, home: Path) -> dict[str, str]:
    """Return those of the files that ran in a `copy` of `home`. A run's own files are left out."""
    keys = {path: _key(path, copy if path.is_relative_to(copy) else home) for path in paths}
    return {
        key: text_digest(path.read_bytes())
        for path, key in keys.items()
        if is_users(str(path)) and path.is_file() and (home / key).is_file()
    }


def _key(path: Path, home: Path) -> str:
    return (
        f"./{path.relative_to(home).as_posix()}" if path.is_relative_to(home) else path.as_posix()
    )


def _files_of(name: str, folders: Sequence[Path]) -> Iterator[Path]:
    """Yield the files that an import of `name` may run: its own, and those of its packages."""
    for place in folders:
        for part in name.split("."):
            place /= part
            yield from filter(os.path.isfile, (Path(f"{place}.py"), place / "__init__.py"))
