"""Each run gets a fresh process and a scratch folder, and neither outlives it."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from deferred_service._support import guarded, kill_marked, one_thread, python_running
from deferred_service.runs._server import serve, tell, told

_PAUSE = 0.05  # seconds between two looks at a process
_PARTING = 2.0  # seconds for a finished run to go through the exit handlers of users' libraries
_KEPT = 500_000  # bytes from the start of what a run prints, and as many from its end
_GAP = b"\n[... some output is left out here ...]\n"
_KILL = 9  # SIGKILL. Windows lacks that name, and ends a process on this number too.
# Libraries that are slow to import and safe to fork after, with what to import for each. torch
# imports `_dynamo` for its first optimiser.
_PRELOADED = {
    "torch": ["torch._dynamo"],
    "stable_baselines3": ["torch._dynamo", "stable_baselines3"],
    "sb3_contrib": ["torch._dynamo", "sb3_contrib"],
}
# A run that is set apart is no experiment: these variables keep it from trackers' servers, and from
# waiting for a window to be closed. Those that the user has set stay.
_QUIET = {
    "WANDB_MODE": "disabled",
    "COMET_START_ONLINE": "0",
    "NEPTUNE_MODE": "debug",
    "CLEARML_OFFLINE_MODE": "1",
    "SWANLAB_MODE": "disabled",
    "MPLBACKEND": "Agg",
}


class Stopped(Exception):
    """Nobody waits for this run any more."""


class Processes(ExitStack):
    """Gives processes to any threads, `workers` at a time. Leaving its `with` block stops them.

    `submit` calls a function in a thread of its own, which ends with the block.
    """

    def __init__(self, workers: int, is_abandoned: Callable[[], bool] = lambda: False) -> None:
        super().__init__()
        self._is_abandoned = is_abandoned
        self._free = threading.Semaphore(workers)
        self._idle: list[_Worker] = []
        self._closing = threading.Event()
        # These are undone from the last to the first.
        self._workers = self.enter_context(ExitStack())
        self.submit = self.enter_context(ThreadPoolExecutor(sys.maxsize)).submit
        self.callback(self._closing.set)

    @contextmanager
    def process(self) -> Iterator["Process"]:
        """Wait for a turn, and yield a process to start. Afterwards, nothing is left of it."""
        with self._free, ExitStack() as undo:
            self._check()
            try:
                worker = self._idle.pop()
            except IndexError:
                worker = self._workers.enter_context(_Worker())
            undo.callback(self._idle.append, worker)
            scratch = tempfile.TemporaryDirectory(dir=worker.home, ignore_cleanup_errors=True)
            process = Process(Path(undo.enter_context(scratch)), worker, self._check)
            undo.callback(process.stop)
            yield process

    def _check(self) -> None:
        if self._closing.is_set() or self._is_abandoned():
            raise Stopped


class _Worker(ExitStack):
    """A place for one run at a time, with servers that stay from one run to the next.

    All that starts here inherits a mark, by which a guard stops it even if we are killed.
    """

    def __init__(self) -> None:
        super().__init__()
        self._servers: dict[Sequence[str], subprocess.Popen[bytes]] = {}  # by what they import
        self._began = time.time()
        self.home = Path(tempfile.mkdtemp(prefix="deferred-service-")).resolve()
        (self._mark,) = self.enter_context(guarded(self.home))
        self.callback(self._stop_servers)
        self.variables = {**os.environ, **one_thread(), "PYTHONUNBUFFERED": "1", self._mark: "1"}

    def request(self, folder: Path, modules: Sequence[str]) -> subprocess.Popen[bytes]:
        """Ask a server that has these modules for the run in `folder`, and return the server."""
        if modules in self._servers and self._servers[modules].poll() is not None:
            self._servers.pop(modules).communicate()  # closes its pipe
        if modules not in self._servers:
            words = python_running(serve.__module__, "serve")
            # It prints to standard error, as standard output is the command's own.
            self._servers[modules] = subprocess.Popen(
                words, env=self.variables, stdin=subprocess.PIPE, stdout=2, bufsize=0
            )
        server = self._servers[modules]
        assert server.stdin
        with suppress(OSError):  # it has died, which `poll` will see
            server.stdin.write(pickle.dumps((folder, modules)))
        return server

    def clear(self) -> None:
        """Kill whatever the last run has left."""
        servers = [each.pid for each in self._servers.values()]
        kill_marked(self._mark, self.home, since=self._began, spared=servers)

    def _stop_servers(self) -> None:
        for server in self._servers.values():
            server.kill()
            server.communicate()


class Process:
    """One run. `folder` is its scratch folder.

    A run that is set apart works in a folder that it is given, and prints to `output`. In a session
    of its own, it does not hear Ctrl-C. Any other shares our folder and our standard error.
    """

    def __init__(self, folder: Path, worker: _Worker, check: Callable[[], None]) -> None:
        self.folder, self.output = folder, Output(folder / "output")
        self._worker, self._check = worker, check
        self._child: subprocess.Popen[bytes] | None = None  # the command, or the run's server
        self._began: float | None = None  # of a command

    def start_call(
        self,
        call: partial[Any],
        seed: int,
        libraries: Collection[str],
        apart: tuple[Path, Mapping[str, str]] | None = None,
    ) -> None:
        """Call a function of ours, with the global generators seeded. It tells its "result".

        `libraries` are modules that it is known to import. `apart` sets the run apart, in that
        folder and with those environment variables.
        """
        place = apart and (apart[0], self.output.path, self._variables(apart[1]))
        tell(self.folder, "call", (call, seed, place))
        modules = [each for name in sorted(libraries) for each in _PRELOADED.get(name, [name])]
        self._child = self._worker.request(self.folder, (call.func.__module__, *modules))

    def start_command(self, words: Sequence[str], work: Path, variables: Mapping[str, str]) -> None:
        """Start a command, which is always set apart."""
        self._began = time.monotonic()
        with self.output.path.open("ab") as output:
            self._child = subprocess.Popen(
                words,
                cwd=work,
                env={**self._worker.variables, **self._variables(variables)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def _variables(self, given: Mapping[str, str]) -> dict[str, str]:
        quiet = {name: value for name, value in _QUIET.items() if name not in os.environ}
        return {**quiet, **given}

    def told(self, name: str) -> Any:
        """Return a message from `tell`, or None if there is none."""
        return told(self.folder, name)

    @property
    def seconds(self) -> float:
        """How long it has run. The imports of a call's server do not count."""
        began = start[1] if (start := self.told("start")) else self._began
        return 0.0 if began is None else time.monotonic() - began

    def poll(self) -> int | None:
        """Pause, and return the exit status, if any. Raise `Stopped` if nobody waits for it."""
        time.sleep(_PAUSE)
        self._check()
        self.output.trim()
        return self._status()

    def _status(self) -> int | None:
        assert self._child
        forked: int | None = self.told("status")
        return self._child.poll() if forked is None else forked

    def stop(self) -> None:
        """Kill it, with all that it has started. One that has a result may first end by itself."""
        if self._child is None:
            return
        self._wait(0 if self.told("result") is None else _PARTING)
        start = self.told("start")
        pid = start[0] if start else self._child.pid
        self._worker.clear()  # first, while its children are still known as such
        if self._status() is None:
            with suppress(OSError):
                os.kill(pid, _KILL)
        with suppress(OSError, AttributeError):  # it leads no group, or this is Windows
            os.killpg(pid, _KILL)
        self._wait(float("inf"))
        self._child = None

    def _wait(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self._status() is None and time.monotonic() < deadline:
            time.sleep(_PAUSE / 10)


class Output:
    """What a run prints: a file that stays small, however much that is.

    The run must open `path` for appending, as the file is emptied while it writes.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._head = self._tail = b""
        path.touch()

    def trim(self) -> None:
        """If the file has grown large, take its first and last bytes, and empty it."""
        if (size := self.path.stat().st_size) < 2 * _KEPT:
            return
        with self.path.open("r+b", buffering=0) as file:
            self._head = self._head or file.read(_KEPT)
            file.seek(size - _KEPT)
            self._tail = file.readall()[-_KEPT:]
            file.truncate(0)

    def read(self) -> bytes:
        self.trim()
        start = self._head + _GAP if self._head else b""
        return start + self._tail + self.path.read_bytes()
