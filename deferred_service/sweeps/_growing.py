"""A run's logs, copied into the sweep's folder while they grow, also from another machine."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import NamedTuple

from deferred_service.runs import EVENTS, LOG

_PAUSE = 0.5  # seconds between two looks at the logs


class Piece(NamedTuple):
    name: str  # of the file, within the run's folder
    start: int
    content: bytes


class Follower:
    """Sends what has been added to the logs in a run's scratch folder."""

    def __init__(self, folder: Path, send: Callable[[Piece], object]) -> None:
        self._folder, self._send, self._due = folder, send, monotonic()
        self._sent: dict[str, int] = {}

    def look(self) -> None:
        if monotonic() < self._due:
            return
        self._due = monotonic() + _PAUSE
        for path in *self._folder.glob(LOG), *self._folder.glob(EVENTS):
            name = path.relative_to(self._folder).as_posix()
            with suppress(OSError), path.open("rb") as file:
                start = file.seek(self._sent.get(name, 0))
                if content := file.read():
                    self._send(Piece(name, start, content))
                    self._sent[name] = start + len(content)


def extend(path: Path, start: int, content: bytes) -> None:
    """Write in place, as TensorBoard keeps its files open. A piece after a lost one is dropped."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        if start <= file.tell():
            file.truncate(start)
            file.write(content)
