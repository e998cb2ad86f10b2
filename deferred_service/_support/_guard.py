"""Making sure that the processes which we start do not outlive us.

A process that is stuck in native code cannot end itself, and one that is killed cannot end its
children. So a guard does it: this file, run as a small program. It waits for its standard input
to close, which the system sees to however its parent ends. The processes to stop are known by an
environment variable, which their own children inherit, also those that leave their session.
"""

import os
import shutil
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_GONE = 5  # seconds to wait for killed processes
_CLOCK_SLACK = 60  # seconds: the system's times of creation are coarse


@contextmanager
def guarded(scratch: Path | None = None) -> Iterator[dict[str, str]]:
    """Yield the variables that mark a process. At the end, stop those and remove `scratch`."""
    mark = f"DEFERRED_SERVICE_GUARD_{uuid.uuid4().hex.upper()}"
    words = [sys.executable, "-P", __file__, mark, *([str(scratch.absolute())] if scratch else [])]
    # In a session of its own, it survives a signal to the whole group.
    guard = subprocess.Popen(
        words, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
    )
    try:
        yield {mark: "1"}
    finally:
        guard.communicate()


def python_running(module: str, function: str) -> list[str]:
    """Return the words that call a function in a new Python, with this one's path to modules.

    It leaves Ctrl-C to its parent.
    """
    code = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
        "sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
        f"from {module} import {function}; {function}()"
    )
    flags = [f"-W{each}" for each in sys.warnoptions]
    if sys.dont_write_bytecode:
        flags.append("-B")
    return [sys.executable, "-P", *flags, "-c", code, *map(os.path.abspath, sys.path)]


def kill_marked(
    mark: str, scratch: Path | None, since: float, spared: Collection[int] = ()
) -> None:
    """Kill our processes that began `since` that time, and their children, until none is left."""
    import psutil

    deadline = time.monotonic() + _GONE
    while time.monotonic() < deadline:
        found = []
        for pid in set(psutil.pids()).difference(spared):
            with suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                if process.create_time() > since - _CLOCK_SLACK and _ours(process, mark, scratch):
                    found += [process, *process.children(recursive=True)]
        if not found:
            return
        for process in found:
            with suppress(psutil.Error):
                process.kill()


def _ours(process: Any, mark: str, scratch: Path | None) -> bool:
    """An orphan without our variables is known by its folder. A user's shell has a terminal."""
    if mark in process.environ():
        return True
    is_inside = scratch is not None and Path(process.cwd()).is_relative_to(scratch)
    return is_inside and os.name == "posix" and process.terminal() is None


def _guard(mark: str, scratch: str = "") -> None:
    for each in signal.SIGINT, signal.SIGTERM:
        signal.signal(each, signal.SIG_IGN)
    began = time.time()
    os.read(0, 1)
    kill_marked(mark, Path(scratch) if scratch else None, began)
    if scratch:
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    _guard(*sys.argv[1:])
