"""Output folders. One command at a time writes into each, and nothing in one is lost unasked."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from deferred_service._support._files import PathLike
from deferred_service._support._locks import LOCK, locked


def contents(folder: Path) -> list[Path]:
    """Return what a folder holds, but for its lock."""
    return [each for each in folder.iterdir() if each.name != LOCK]


def make_folder(out: PathLike | None, stem: str) -> Path:
    """Return `out`, created if need be, or a new folder in runs/."""
    if out is None:
        return _new_folder(Path("runs"), f"{stem}-")
    if (folder := Path(out)).exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file; the output needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def output_folder(out: PathLike | None, stem: str, *, overwrite: bool = False) -> Iterator[Path]:
    """Hold the folder of `make_folder`, which must be empty unless `overwrite`."""
    with locked(folder := make_folder(out, stem)):
        if contents(folder) and not overwrite:
            raise FileExistsError(
                f"{folder} is not empty; choose another folder, or ask for --overwrite "
                "(overwrite=True in Python)"
            )
        yield folder


def set_aside(folder: Path, paths: Iterable[Path]) -> Path:
    """Move paths of `folder` into a new folder in its replaced/, and return that."""
    aside = _new_folder(folder / "replaced", "")
    for path in paths:
        target = aside / path.relative_to(folder)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.rename(target)
    return aside


def _new_folder(parent: Path, prefix: str) -> Path:
    name = prefix + time.strftime("%Y%m%d-%H%M%S")
    parent.mkdir(exist_ok=True)
    for copy in count(1):
        folder = parent / (name if copy == 1 else f"{name}-{copy}")
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder
