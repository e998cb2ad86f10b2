"""Starting a command, and stopping it with all that it has started."""

import os
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from deferred_service._support import guarded, one_thread


@contextmanager
def running(
    words: Sequence[str], folder: Path, variables: Mapping[str, str], given: Path, output: Path
) -> Iterator[subprocess.Popen[bytes]]:
    """Run in `folder`, reading `given`. In a session of its own, it does not hear Ctrl-C."""
    with guarded() as mark:
        with given.open("rb") as reads, output.open("wb") as writes:
            process = subprocess.Popen(
                words,
                cwd=folder,
                env={**os.environ, **one_thread(), "PYTHONUNBUFFERED": "1", **variables, **mark},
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
