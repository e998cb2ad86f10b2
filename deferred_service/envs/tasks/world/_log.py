"""The log of a run: one record a step, which all copies in all processes append to one file."""

from __future__ import annotations

import os
import struct
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

REFUSED = ".refused"  # beside the log: why an action could not be played
_COPIES = ".copies"  # beside the log: a byte for each copy that has begun
_APPEND = os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)
_PACK = struct.Struct("<QIHHHH").pack


def record_type(waits: int) -> Any:
    """Return the layout of one step in the log: all that is needed to play its slot again."""
    return np.dtype(
        [
            ("episode", "<u8"),  # its upper 32 bits are the copy's number
            ("age", "<u4"),  # steps that the episode has had before
            ("phase", "<u2"),
            ("arrival_type", "<u2"),
            ("next_phase", "<u2"),  # the learner sees the next slot, even if it then resets
            ("next_type", "<u2"),
            ("deferred", "<f4", (waits,)),
        ]
    )


@lru_cache(maxsize=None)
def _opened(path: str) -> int:
    return os.open(path, _APPEND)


def append(path: str, fields: tuple[int, ...], deferred: Any) -> None:
    """There is no buffer, so a process may be killed at any time."""
    os.write(_opened(path), _PACK(*fields) + deferred.astype("<f4").tobytes())


def next_copy(path: str) -> int:
    """Return a number from 1 on that no other copy of the run has, in any process."""
    file = os.open(path + _COPIES, _APPEND)
    try:
        os.write(file, b".")
        return os.lseek(file, 0, os.SEEK_CUR)
    finally:
        os.close(file)


def refuse(path: str, why: str) -> ValueError:
    """Note the first refusal with the log's size, as the learner may catch the error."""
    note = Path(path + REFUSED)
    if path and not note.exists():
        draft = Path(f"{note}.{os.getpid()}")
        draft.write_text(f"{Path(path).stat().st_size} {why}")
        draft.replace(note)
    return ValueError(why)
