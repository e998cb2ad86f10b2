"""The log of a run, which all copies of its world append to, in all processes.

    steps    a record for each step, in the layout that the world has chosen
    copies   a byte for each copy that has begun
    *.note   what else the runner should know, as JSON

Nothing is buffered, so a process may be killed at any time.
"""

from __future__ import annotations

import json
import os
import threading
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_APPEND = os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)


class Notes(NamedTuple):
    """What has been noted of a run so far."""

    library: Any = None  # the name and the version of the one in which it has made a world
    spaces: Any = None  # those of the id that it has asked for; None for `{env}`
    unfit_id: str = ""  # why an id got no world
    unfit_action: Any = None  # the bytes of steps before it, the kind of fault, and the words
    needs_discrete: bool = False  # whether it has crashed on taking a box for a discrete space
    frames: bool = False  # whether it has asked for a picture at every step
    gamma: float | None = None  # as a function or a recipe has told it

    @property
    def resets_at_once(self) -> bool:
        """Whether that library's vector environments lack next-step autoreset."""
        return bool(self.library) and (self.library[0] == "gym" or self.library[1][:2] == "0.")


class StepLog:
    """Each copy of a world has one of its own, all in the run's folder."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self._steps = str(self.folder / "steps")
        self._process, self._copy = 0, 0

    def __reduce__(self) -> tuple[type[StepLog], tuple[Path]]:
        return StepLog, (self.folder,)

    @property
    def copy(self) -> int:
        """A number from 1 on that no other copy has. A copied or forked world gets a new one."""
        if self._process != os.getpid():
            file = os.open(self.folder / "copies", _APPEND)
            os.write(file, b".")
            self._process, self._copy = os.getpid(), os.lseek(file, 0, os.SEEK_CUR)
            os.close(file)
        return self._copy

    def append(self, record: bytes) -> None:
        os.write(_opened(self._steps), record)

    @property
    def size(self) -> int:
        path = Path(self._steps)
        return path.stat().st_size if path.exists() else 0

    def steps(self, layout: Any) -> int:
        return int(self.size // layout.itemsize)

    def records(self, layout: Any, count: int = -1) -> Any:
        return np.fromfile(self._steps, layout, count) if self.size else np.empty(0, layout)

    def note(self, name: str, value: object, replace: bool = False) -> None:
        """Leave one of the `Notes` whole, as several processes may. The first one stands."""
        path = self.folder / f"{name}.note"
        if replace or not path.exists():
            draft = path.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
            draft.write_text(json.dumps(value))
            draft.replace(path)

    def refuse(self, kind: str, why: str) -> None:
        """Note an action that cannot be played, since the learner may catch the error."""
        self.note("unfit_action", (self.size, kind, why))

    def notes(self) -> Notes:
        return Notes(**{p.stem: json.loads(p.read_text()) for p in self.folder.glob("*.note")})


@lru_cache(maxsize=None)
def _opened(path: str) -> int:
    return os.open(path, _APPEND)
