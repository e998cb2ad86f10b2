"""What a run keeps beside its score: numbers against steps, and a folder of files.

    log.jsonl      a line for each number: {"steps": …, "name": …, "value": …}
    tensorboard/   the same as events, if asked for
    files/         the learner's own

Each call appends in one write and holds nothing open. So forked processes can log too, a run that
is killed loses nothing, and the files can be read while they grow.
"""

import json
import math
import os
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

from deferred_service._support import encodable, show
from deferred_service.evaluation import FIGURES

LOG, EVENTS, FILES = "log.jsonl", "tensorboard/events.out.tfevents.*", "files"
_PAUSE = 0.5  # seconds between two looks at the logs of a run that is going on

Curves = dict[str, list[tuple[int, float]]]  # steps and values, by the name of a figure


class Journal:
    def __init__(self, folder: Path | None = None, tensorboard: bool = False) -> None:
        """Without a `folder`, a temporary one is made when it is first needed."""
        self._given, self._tensorboard = folder, tensorboard
        self._events = EVENTS.replace("*", f"{time.time():.0f}.{os.getpid()}")

    @cached_property
    def _folder(self) -> Path:
        return self._given or Path(tempfile.mkdtemp(prefix="deferred-service-task-"))

    def files(self) -> Path:
        (self._folder / FILES).mkdir(exist_ok=True)
        return self._folder / FILES

    def log(self, steps: int, numbers: Mapping[str, Any]) -> None:
        """JSON has no NaN and no infinity, so it gets null for those."""
        checked = checked_numbers(numbers)
        lines = (
            {"steps": steps, "name": name, "value": value if math.isfinite(value) else None}
            for name, value in checked.items()
        )
        with (self._folder / LOG).open("ab", buffering=0) as file:
            file.write("".join(json.dumps(line) + "\n" for line in lines).encode())
        self.plot(steps, checked)

    def plot(self, steps: int, numbers: Mapping[str, float]) -> None:
        """Write to TensorBoard alone."""
        if not self._tensorboard:
            return
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.summary.writer.record_writer import RecordWriter

        event = Event(wall_time=time.time(), step=steps)
        for name, value in numbers.items():
            event.summary.value.add(tag=encodable(name), simple_value=value)
        (path := self._folder / self._events).parent.mkdir(exist_ok=True)
        with path.open("ab", buffering=0) as file:
            if not file.tell():
                RecordWriter(file).write(Event(file_version="brain.Event:2").SerializeToString())
            RecordWriter(file).write(event.SerializeToString())


def checked_numbers(numbers: Mapping[str, Any]) -> dict[str, float]:
    """Return them as floats. An array or a tensor of one number counts as that number."""
    if not isinstance(numbers, Mapping):
        raise ValueError(f"task.log takes a dict, such as {{'loss': 0.3}}, got {show(numbers)}")
    checked = {}
    for name, value in numbers.items():
        try:
            one = value.item() if hasattr(value, "item") else value
        except (ValueError, TypeError, RuntimeError):  # it holds several
            one = None
        if not isinstance(name, str) or not isinstance(one, int | float):
            raise ValueError(
                f"task.log takes a name and one number for each entry, got {show(name)}: "
                f"{show(value)}; keep anything else in task.folder"
            )
        checked[name] = float(one)
    return checked


def truth_curves(run: Path) -> Curves:
    """Return the figures of `compare` with their errors, logged as `gap` or as `truth/gap`."""
    curves: Curves = {}
    for line in (run / LOG).read_bytes().splitlines() if (run / LOG).exists() else ():
        entry = json.loads(line)
        name = entry["name"].removeprefix("truth/")
        if name.removesuffix("_se") in FIGURES and entry["value"] is not None:
            curves.setdefault(name, []).append((int(entry["steps"]), float(entry["value"])))
    return curves


class Piece(NamedTuple):
    name: str  # of the file, within the run's folder
    start: int
    content: bytes


class Follower:
    """Sends what has been added to the logs in a run's scratch folder, also to another machine."""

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
