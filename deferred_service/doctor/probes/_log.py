"""The log of a run: one record a step, which all copies in all processes append to one file."""

from __future__ import annotations

import os
import signal
import struct
from functools import cache

import numpy as np

# The environment variables of a run.
LOG, SEED, GAMMA, DOCTOR = (f"DEFERRED_PROBE_{name}" for name in ("LOG", "SEED", "GAMMA", "DOCTOR"))

# `luck` is drawn in each step from the generator that the learner seeds.
RECORD = np.dtype([("copy", "<u8"), ("luck", "<u4"), ("room", "<u4"), ("action", "<f4", 3)])
_PACK = struct.Struct("<QII3f").pack
_CHECK_EVERY = 64  # steps between two looks at whether the doctor still lives


@cache
def _opened(path: str) -> int:
    return os.open(path, os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0))


class Reporter:
    """Reports for one copy, without a buffer, so that a process may be killed at any time."""

    def __init__(self) -> None:
        self._path, self._doctor = os.environ.get(LOG), int(os.environ.get(DOCTOR, 0))
        self._name, self._steps = int.from_bytes(os.urandom(4), "little"), 0

    def __reduce__(self) -> tuple[type[Reporter], tuple[()]]:
        return Reporter, ()  # a copied environment is another copy

    def report(self, luck: int, room: int, action: list[float]) -> None:
        """Append a step's record to the log, and end this process if the doctor has gone."""
        if self._path is None:
            return
        copy = self._name << 32 | os.getpid()  # so is a forked one
        padded = [*action, 0.0, 0.0][:3]  # a record has room for three entries
        os.write(_opened(self._path), _PACK(copy, luck, room, *padded))
        self._steps += 1
        if self._steps % _CHECK_EVERY == 0 and self._doctor and os.name == "posix":
            try:
                os.kill(self._doctor, 0)
            except ProcessLookupError:  # it was killed, and could not stop this run
                os.killpg(0, signal.SIGKILL)
