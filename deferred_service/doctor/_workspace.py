"""A scratch folder that looks like the user's own, so that relative paths lead to the same.

What is small is copied, not linked: a script that saves its model would write through a link, over
a model that the user has trained.
"""

import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

# Where scripts write. Such a folder is left out, unless it is code or the command names it.
_OUTPUT = ("runs", "logs", "wandb", "videos", "outputs", "results", "checkpoints", "mlruns")
_MOST_FILES, _MOST_BYTES = 2_000, 50_000_000  # of a run's copy: under a second


def mirror(source: Path, target: Path, words: Sequence[str]) -> None:
    """Fill `target`, smallest first. Beyond the limits, folders and named files are linked."""
    named = {part for word in words for part in Path(word.rpartition("=")[2]).parts}
    entries = [
        (_size(entry), entry)
        for entry in source.iterdir()
        if not target.is_relative_to(entry) and (entry.name in named or not _is_output(entry))
    ]
    files = size = 0
    for (more_size, more_files), entry in sorted(entries):
        files, size = files + more_files, size + more_size
        with suppress(OSError):  # what cannot be read here, the script could not read either
            if files <= _MOST_FILES and size <= _MOST_BYTES:
                (shutil.copytree if entry.is_dir() else shutil.copy2)(entry, target / entry.name)
            elif entry.is_dir() or entry.name in named or entry.suffix == ".py":
                (target / entry.name).symlink_to(entry, entry.is_dir())


def anchored(word: str, source: Path) -> str:
    """Return a word with its path made absolute, if that leads out of `source`."""
    flag, equals, value = word.rpartition("=")
    leaves = value.startswith("..") and os.path.exists(source / value)  # noqa: PTH110 (never raises)
    return f"{flag}{equals}{source / value}" if leaves else word


def _is_output(entry: Path) -> bool:
    return entry.name in _OUTPUT and entry.is_dir() and not any(entry.glob("*.py"))


def _size(entry: Path) -> tuple[int, int]:
    """Return bytes and files, or more than the limits for what should not be copied."""
    too_much = _MOST_BYTES + 1, 0
    try:
        if not entry.is_dir():
            return (entry.stat().st_size, 1) if entry.is_file() else too_much
        if entry.name == ".git" or (entry / "pyvenv.cfg").exists():
            return too_much
        size = files = 0
        for folder, folders, names in os.walk(entry, followlinks=True):
            files += len(folders) + len(names)
            if files > _MOST_FILES:
                return too_much
            size += sum(Path(folder, name).stat().st_size for name in names)
    except OSError:
        return too_much
    return size, files
