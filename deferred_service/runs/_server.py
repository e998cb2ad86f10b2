"""Inside a run's process.

Importing our libraries takes seconds. So a server imports them once, and forks a fresh process for
each run. It never imports a user's module, and never runs a learner before it forks. Where a fork
is not safe, it does the one run itself and ends, and the next run gets a new Python.

Messages pass through files in the run's folder. A pipe could be held open by a learner's own
children, and on Windows it cannot be waited for with a time limit.
"""

import gc
import importlib
import os
import pickle
import signal
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from deferred_service._support import isolated, on_import, seed_torch, write_atomic

_FORK_SAFE_THREAD = "jemalloc_bg_thd"  # of pyarrow's allocator, which pandas loads


def tell(folder: Path, name: str, value: object) -> None:
    """Leave a message in a run's folder, for `Process.told`. It outlasts a killed process."""
    write_atomic(folder / f"{name}.message", pickle.dumps(value))


def told(folder: Path, name: str) -> Any:
    path = folder / f"{name}.message"
    return pickle.loads(path.read_bytes()) if path.exists() else None


def serve() -> None:
    """Start a run for each request on standard input, and tell its exit status.

    A forked run returns from here, and so ends as any program does, with its exit handlers.
    """
    with os.fdopen(os.dup(0), "rb") as requests:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a learner that asks for input must not hang
        while True:
            if not requests.peek():  # the runner has been killed
                return
            folder, modules = pickle.load(requests)
            for name in modules:
                with suppress(ImportError):  # the run will meet this too, and report it
                    importlib.import_module(name)
            gc.freeze()  # or each run would go through all that was imported, and copy it
            if not _can_fork() or (child := os.fork()) == 0:
                break
            tell(folder, "status", os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    _run(folder)


def _can_fork() -> bool:
    """Windows has no fork, and the system libraries of macOS do not survive one.

    Nor do threads, such as those that a BLAS starts when it may use several cores.
    """
    threads = [each.read_text().strip() for each in Path("/proc/self/task").glob("*/comm")]
    return sys.platform == "linux" and len(threads) - threads.count(_FORK_SAFE_THREAD) == 1


def _run(folder: Path) -> None:
    tell(folder, "start", (os.getpid(), time.monotonic()))
    call, seed, apart = told(folder, "call")
    if apart is not None:
        _set_apart(*apart)
    on_import("torch", partial(seed_torch, seed=seed))
    with isolated(seed):
        tell(folder, "result", call())


def _set_apart(work: Path, output: Path, variables: Mapping[str, str]) -> None:
    """Give this process what `Process.start_command` gives a command."""
    if sys.platform != "win32":
        os.setsid()
        signal.signal(signal.SIGINT, signal.default_int_handler)
    os.chdir(work)
    os.environ.update(variables)
    with output.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
