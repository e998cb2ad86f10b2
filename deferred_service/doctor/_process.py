"""Starting a command, and stopping it with all that it has started."""

import os
import signal
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from deferred_service._support import one_thread
from deferred_service.doctor.probes import LOG

_GONE = 5  # seconds to wait for killed processes
_CLOCK_SLACK = 60  # seconds: the system's times of creation are coarse


@contextmanager
def running(
    words: Sequence[str], folder: Path, variables: Mapping[str, str], given: Path, output: Path
) -> Iterator[subprocess.Popen[bytes]]:
    """Run in `folder`, reading `given`. In a session of its own, it does not hear Ctrl-C."""
    began = time.time()
    with given.open("rb") as reads, output.open("wb") as writes:
        process = subprocess.Popen(
            words,
            cwd=folder,
            env={**os.environ, **one_thread(), "PYTHONUNBUFFERED": "1", **variables},
            stdin=reads,
            stdout=writes,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        if hasattr(os, "killpg"):
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()
        _stop_strays(variables[LOG], began)


def _stop_strays(log: str, began: float) -> None:
    """Stop those that have left the session. They still have this run's log in their variables."""
    deadline, found = time.monotonic() + _GONE, True
    while found and time.monotonic() < deadline:
        found = False
        for each in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if each.create_time() > began - _CLOCK_SLACK and each.environ().get(LOG) == log:
                    each.kill()
                    found = True
