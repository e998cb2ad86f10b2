"""The user's folder as it was when a job began. Each run gets a copy of that.

Files are copied or left out, and never linked: a script that saves its model would write through a
link, over a model that the user has trained. Links lead only to what is not the user's work, and to
what lies outside the folder, in copies of the folders above it. So `../settings.toml` is found.
"""

import os
import shutil
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from deferred_service._support import show
from deferred_service.runs._copy import Copy, is_foreign, is_within, paths_in, real_path

# Where scripts write. Such a folder starts empty, unless it is code or the command names it.
_OUTPUT = ("runs", "logs", "wandb", "videos", "outputs", "results", "checkpoints", "mlruns")
_MOST_ENTRIES, _MOST_BYTES = 5_000, 100_000_000  # of a run's copy: about a second
LARGEST = 10_000_000  # bytes of one file: more is data or a model, and no code or settings
_COMPILED = ".so", ".pyd", ".dylib", ".dll"  # code that no script writes, so a large one is linked

_Tree = list[tuple[Path, int | None]]  # paths with their sizes, None for a folder


class File(NamedTuple):
    content: bytes
    mode: int
    changed: int  # in nanoseconds, as a script may look for the newest file


@dataclass
class Snapshot:
    """All paths are the real, absolute ones. It lies in memory, and so can be sent to a cluster."""

    home: Path
    files: dict[Path, File] = field(default_factory=dict)
    code: dict[Path, File] = field(default_factory=dict)  # a function's, wherever it lies
    folders: list[Path] = field(default_factory=list)
    links: list[Path] = field(default_factory=list)
    named: list[Path] = field(default_factory=list)  # by a command, within `home` or not
    left_out: list[Path] = field(default_factory=list)

    @property
    def held(self) -> Mapping[Path, File]:
        return ChainMap(self.files, self.code)

    def add_folder(self, words: Sequence[str] = ()) -> None:
        """Take the files that the command names; then folders with code, and small ones, first."""
        named = [real_path(self.home, each) for word in words for each in paths_in(word)]
        self.named = [each for each in dict.fromkeys(named) if _size(each) is not None]
        self.links = list(islice(_outside(self.home), _MOST_ENTRIES))
        trees = []
        for top in sorted(self.home.iterdir()):
            is_named = any(each.is_relative_to(top) for each in named)
            if top.name in _OUTPUT and not is_named and _holds_no_code(top):
                self.folders.append(top)
            else:
                trees.append(_tree(top, lambda path: path.name != "__pycache__", self.links))
        taken, too_much = _within_limits(trees)
        self.links += [each for each in too_much if each.suffix in _COMPILED]
        self.left_out = [p for p in too_much if p.suffix not in _COMPILED and p not in self.named]
        self.folders += [path for path, size in taken if size is None]
        own = [each for each in self.named if is_within(self.home, each) and not _is_large(each)]
        self.files = _read([*own, *(path for path, size in taken if size is not None)])

    def add_code(self, places: Iterable[Path]) -> None:
        """Take these modules, and those that an import can reach in these folders."""

        def is_code(path: Path) -> bool:
            is_package = path.name.isidentifier() and path.is_dir()
            return path.suffix == ".py" or is_package or path in on_the_way

        places = set(places)
        on_the_way = places.union(*(each.parents for each in places))
        tops = [each for each in places if not places.intersection(each.parents)]
        taken, _ = _within_limits([_tree(top, is_code, []) for top in sorted(tops)])
        modules = {*places, *(path for path, size in taken if size is not None)}
        self.code = _read(path for path in modules if path not in self.files)

    def fill(self, folder: Path, apart: bool) -> Copy:
        """Write a run's copy into its `folder`. Only a run that is set `apart` works in it."""
        copy = Copy(self.home, folder, apart)
        for path, file in self.code.items():
            _write(copy.of_code(path), file)
        if not apart:
            return copy
        for path in self.home, *self.folders:
            copy.of(path).mkdir(parents=True, exist_ok=True)
        for path, file in self.files.items():
            _write(copy.of(path), file)
        for path in self.named:  # one too large to hold is taken as it is now
            if is_within(self.home, path) and _is_large(path) and path not in self.files:
                copy.of(path).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(path, copy.of(path))
        for path in self.links:  # last, so that nothing is written through one
            with suppress(OSError):  # Windows may allow none
                copy.of(path).symlink_to(path, path.is_dir())
        return copy

    @property
    def what_is_missing(self) -> str:
        """A sentence for the message on a run that has failed, if its copy lacked a file."""
        if not self.left_out:
            return ""
        first = show(self.left_out[0].relative_to(self.home).as_posix())
        more = " and more" if len(self.left_out) > 1 else ""
        return (
            f"It ran in a copy of this folder without {first}{more}, because the copy would have "
            "been too large. If it needs such a file, keep it outside this folder, or name it "
            "in the command"
        )


def _size(path: Path) -> int | None:
    """Return None for all that is no file."""
    with suppress(OSError, ValueError):
        return path.stat().st_size if path.is_file() else None
    return None


def _is_large(path: Path) -> bool:
    return (_size(path) or 0) > LARGEST


def _read(paths: Iterable[Path]) -> dict[Path, File]:
    files = {}
    for path in paths:
        with suppress(OSError):  # what cannot be read here, the script could not read either
            about = path.stat()
            files[path] = File(path.read_bytes(), about.st_mode, about.st_mtime_ns)
    return files


def _write(path: Path, file: File) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(file.content)
    os.utime(path, ns=(file.changed, file.changed))
    path.chmod(file.mode)


def _outside(home: Path) -> Iterator[Path]:
    """Yield what lies beside `home` and beside each folder above it, the nearest first."""
    for inner, outer in pairwise([home, *home.parents]):
        with suppress(OSError), os.scandir(outer) as entries:
            yield from (outer / each.name for each in entries if each.name != inner.name)


def _holds_no_code(folder: Path) -> bool:
    return os.path.isdir(folder) and not any(folder.glob("*.py"))  # noqa: PTH112 (never raises)


def _tree(top: Path, is_wanted: Callable[[Path], bool], foreign: list[Path]) -> _Tree:
    """Go through it level by level, up to the limit. Add the folders to link to `foreign`."""
    found: _Tree = []
    waiting = [top] if top.name != "__pycache__" else []
    for path in waiting:
        with suppress(OSError):
            if path.is_file():
                found.append((path, path.stat().st_size))
            elif is_foreign(path):
                foreign.append(path)
            elif path.is_dir():
                found.append((path, None))
                with os.scandir(path) as entries:
                    inside = filter(is_wanted, (path / each.name for each in entries))
                    waiting += islice(inside, _MOST_ENTRIES + 1 - len(waiting))
    return found


def _within_limits(trees: Iterable[_Tree]) -> tuple[_Tree, list[Path]]:
    """Return what is taken, and what is left out. Folders of data come last."""
    taken: _Tree = []
    left_out, room = [], _MOST_BYTES
    for tree in sorted(trees, key=lambda tree: (_is_folder_of_data(tree), len(tree))):
        for path, size in tree:
            if len(taken) >= _MOST_ENTRIES or (size or 0) > min(LARGEST, room):
                left_out.append(path)
            else:
                taken.append((path, size))
                room -= size or 0
    return taken, left_out


def _is_folder_of_data(tree: _Tree) -> bool:
    return len(tree) > 1 and not any(path.suffix == ".py" for path, _ in tree)
