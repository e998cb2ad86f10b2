"""The log of a run: one record a step, which all copies in all processes append to one file."""

from __future__ import annotations

import os
import struct
from functools import lru_cache

import numpy as np

RECORD = np.dtype(
    [
        ("copy", "<u8"),
        ("luck", "<u4"),  # drawn in each step from the generator that the learner seeds
        ("age", "<u4"),  # steps that the episode has had before
        ("room", "u1"),
        ("side", "i1"),
        ("discrete", "?"),
        ("action", "<f4", 3),  # times the side
    ]
)
_PACK = struct.Struct("<QIIBb?3f").pack


@lru_cache(maxsize=None)
def _opened(path: str) -> int:
    return os.open(path, os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0))


class Reporter:
    """Reports for one copy, without a buffer, so that a process may be killed at any time."""

    def __init__(self, path: str) -> None:
        self._path, self._name = path, int.from_bytes(os.urandom(4), "little")

    def __reduce__(self) -> tuple[type[Reporter], tuple[str]]:
        return Reporter, (self._path,)  # a copied environment is another copy

    def report(self, fields: tuple[int, int, int, int, bool], action: list[float]) -> None:
        """Append a step's record. `fields` are those between the copy and the action."""
        if self._path:
            copy = self._name << 32 | os.getpid()  # a forked environment is another copy too
            padded = [*action, 0.0, 0.0][:3]  # a record has room for three entries
            os.write(_opened(self._path), _PACK(copy, *fields, *padded))
