"""Reading the log that a task's world writes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from deferred_service.envs.tasks.world import REFUSED, record_type
from deferred_service.model import Array


@dataclass(frozen=True)
class Log:
    path: Path
    waits: int

    def steps(self) -> int:
        """Return those of all copies so far. A step that only resets is none."""
        return self.path.stat().st_size // int(record_type(self.waits).itemsize)

    def records(self, count: int = -1) -> Array:
        return np.fromfile(self.path, record_type(self.waits), count)

    def refusal(self, before: int) -> str:
        """Return why an action could not be played, if that was `before` so many steps."""
        if not (note := Path(f"{self.path}{REFUSED}")).exists():
            return ""
        size, _, why = note.read_text().partition(" ")
        step = int(size) // record_type(self.waits).itemsize
        return f"in step {step + 1:,}, {why}" if step < before else ""
