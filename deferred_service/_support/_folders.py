"""Output folders. One command at a time writes into each, and nothing in one is lost unasked.

Locks are the operating system's, so each ends with its process, however that ends. Some file
systems of clusters have none. A marker file could stand in, but one that a dead host has left would
block its folder for good. So work goes on there without a lock, and says so.
"""

import re
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from deferred_service._support._checks import Notice
from deferred_service._support._files import PathLike

LOCK = ".deferred-service.lock"
_DRAFT = re.compile(r"\.[0-9a-f]{32}\.tmp")  # of `write_atomic`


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


class FolderInUse(FileExistsError):
    """Another command holds the folder's lock."""


def _has_locks(folder: Path) -> bool:
    """Return whether files in a folder can be locked, and warn if not. It must be writable."""
    with tempfile.TemporaryFile(dir=folder) as trial:
        if sys.platform == "win32":
            return True
        import fcntl

        try:
            fcntl.flock(trial.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # nobody else has this file, so the error is not of contention
            warnings.warn(
                f"cannot lock {folder}, as its file system has no locks ({error.strerror}); "
                "going on without, so let only one command at a time write there",
                Notice,
                stacklevel=2,
            )
            return False
    return True


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Hold an existing folder, which shows too that it can be written. Yield whether it is held."""
    from filelock import FileLock, Timeout

    lock = FileLock(path := folder / LOCK, timeout=0)
    try:
        held = _has_locks(folder)
        while held and lock.acquire() and not path.exists():  # its last holder has just removed it
            lock.release()
    except Timeout:
        raise FolderInUse(
            f"{folder} is in use by another command; wait for that, or choose another folder"
        ) from None
    except OSError as error:
        raise type(error)(f"cannot write to {folder}: {error.strerror or error}") from error
    try:
        for draft in [each for each in folder.iterdir() if held and _DRAFT.fullmatch(each.name)]:
            draft.unlink(missing_ok=True)  # a killed command left it
        yield held
    finally:
        with suppress(OSError):  # on Windows the library removes it
            path.unlink()
        lock.release()


@contextmanager
def in_turn(path: Path, work: str, seconds: float) -> Iterator[None]:
    """Wait while another process does the `work` behind this lock, but no longer than `seconds`.

    It is for work that may be done twice, so it also goes on where the lock cannot be had.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(path)
    with suppress(OSError):  # `Timeout` is one too
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            if _has_locks(path.parent):
                lock.acquire(timeout=0)
        except Timeout:
            text = f"another process is {work}; waiting up to {seconds:g} s for {path}"
            warnings.warn(text, Notice, stacklevel=2)
            lock.acquire(timeout=seconds)
    try:
        yield
    finally:
        lock.release()
