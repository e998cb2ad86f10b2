"""A scratch folder that looks like the user's own, so that relative paths lead to the same.

Files are copied or left out, and never linked: a script that saves its model would write through a
link, over a model that the user has trained. Only what lies outside the folder is linked, in copies
of the folders above it, so that `../settings.toml` is found.
"""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path

from deferred_service._support import show

# Where scripts write. Such a folder starts empty, unless it is code or the command names it.
_OUTPUT = ("runs", "logs", "wandb", "videos", "outputs", "results", "checkpoints", "mlruns")
_MOST_ENTRIES, _MOST_BYTES = 5_000, 100_000_000  # of a run's copy: about a second
_LARGEST = 10_000_000  # bytes of one file: more is data or a model, and no code or settings


@dataclass
class Workspace:
    """What each run's copy of `home` holds. Paths are relative to it."""

    home: Path
    folders: list[Path] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    links: list[Path] = field(default_factory=list)  # .git, virtual environments, and all outside
    left_out: list[Path] = field(default_factory=list)

    def fill(self, top: Path) -> Path:
        """Return the copy, which lies as deep in `top` as `home` does in its file system."""
        target = top / self.home.relative_to(self.home.anchor)
        target.mkdir(parents=True, exist_ok=True)
        for each in self.folders:
            (target / each).mkdir(parents=True, exist_ok=True)
        for each in self.links:
            with suppress(OSError):  # Windows may allow none
                (target / each).symlink_to(real := self.home / each, real.is_dir())
        for each in self.files:
            with suppress(OSError):  # what cannot be read here, the script could not read either
                shutil.copy2(self.home / each, target / each)
        return target

    def python_path(self, first: Path) -> dict[str, str]:
        """Return the user's PYTHONPATH as a variable for a copy, with `first` before it."""
        entries = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
        folders = [first, *(self.home / each for each in entries)]
        return {"PYTHONPATH": os.pathsep.join(map(str, folders))}

    @property
    def what_is_missing(self) -> str:
        """A line for the message on a run that has failed, if its copy lacked a file."""
        if not self.left_out:
            return ""
        more = " and more" if len(self.left_out) > 1 else ""
        return (
            f"\nIt ran in a copy of this folder without {show(str(self.left_out[0]))}{more}, "
            "because the copy would have been too large. If it needs such a file, give the file's "
            "absolute path."
        )

    def anchored(self, word: str) -> str:
        """Make a word's path absolute if it leads out of `home`, as links may not be allowed."""
        flag, equals, value = word.rpartition("=")
        leaves = value.startswith("..") and os.path.exists(self.home / value)  # noqa: PTH110
        return f"{flag}{equals}{self.home / value}" if leaves else word


def workspace_of(home: Path, words: Sequence[str]) -> Workspace:
    """Take the files that the command names; then folders with code, and small ones, first."""
    named = [Path(word.rpartition("=")[2]) for word in words]
    named = [each for each in named if each.parts and not each.anchor and ".." not in each.parts]
    space, tops = Workspace(home), {each.parts[0] for each in named}
    space.files = [each for each in named if os.path.isfile(home / each)]  # noqa: PTH113
    space.folders = [each.parent for each in space.files]
    space.links = list(islice(_outside(home), _MOST_ENTRIES))
    trees = []
    for entry in sorted(home.iterdir()):
        top = Path(entry.name)
        with suppress(OSError):
            if entry.is_dir() and (entry.name == ".git" or (entry / "pyvenv.cfg").exists()):
                space.links.append(top)
            elif entry.name in _OUTPUT and entry.name not in tops and _holds_no_code(entry):
                space.folders.append(top)
            else:
                trees.append(_tree(home, top))
    entries = size = 0
    for tree in sorted(trees, key=lambda tree: (_is_folder_of_data(tree), len(tree))):
        for path, length in tree:
            if entries >= _MOST_ENTRIES or (length or 0) > min(_LARGEST, _MOST_BYTES - size):
                if path not in named:
                    space.left_out.append(path)
            else:
                copied = space.folders if length is None else space.files
                copied.append(path)
                entries, size = entries + 1, size + (length or 0)
    return space


def _outside(home: Path) -> Iterator[Path]:
    """Yield what lies beside `home` and beside each folder above it, the nearest first."""
    for levels, (inner, outer) in enumerate(pairwise([home, *home.parents]), 1):
        with suppress(OSError), os.scandir(outer) as entries:
            up = Path(*[".."] * levels)
            yield from (up / each.name for each in entries if each.name != inner.name)


def _holds_no_code(folder: Path) -> bool:
    return folder.is_dir() and not any(folder.glob("*.py"))


def _is_folder_of_data(tree: list[tuple[Path, int | None]]) -> bool:
    return len(tree) > 1 and not any(path.suffix == ".py" for path, _ in tree)


def _tree(home: Path, top: Path) -> list[tuple[Path, int | None]]:
    """Return paths with their sizes, None for a folder, level by level, up to the limit."""
    found: list[tuple[Path, int | None]] = []
    waiting = [top]
    for path in waiting:
        with suppress(OSError):
            if (home / path).is_file():
                found.append((path, (home / path).stat().st_size))
            elif (home / path).is_dir():
                found.append((path, None))
                with os.scandir(home / path) as inside:
                    room = _MOST_ENTRIES + 1 - len(waiting)
                    waiting += [path / each.name for each in islice(inside, room)]
    return found
