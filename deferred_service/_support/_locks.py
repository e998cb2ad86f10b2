"""Locks. They are the operating system's, so each ends with its process, however that ends.

Some file systems of clusters have none. A marker file could stand in, but one that a dead host
has left would block its folder for good. So work goes on there without a lock, and says so.
"""

import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from deferred_service._support._checks import Notice

LOCK = ".deferred-service.lock"
_DRAFT = re.compile(r"\.[0-9a-f]{32}\.tmp")  # of `write_atomic`


class FolderInUse(FileExistsError):
    """Another command holds the folder's lock."""


def has_locks(folder: Path) -> bool:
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
        held = has_locks(folder)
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
            if has_locks(path.parent):
                lock.acquire(timeout=0)
        except Timeout:
            text = f"another process is {work}; waiting up to {seconds:g} s for {path}"
            warnings.warn(text, Notice, stacklevel=2)
            lock.acquire(timeout=seconds)
    try:
        yield
    finally:
        lock.release()
