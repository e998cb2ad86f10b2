"""A process that runs jobs, one after another. Whatever a job does to it, the sweep goes on.

Orders and outcomes pass through files in a private folder, and waiting is by polling. A pipe could
be held open by a learner's own children, and on Windows it cannot be waited for with a time limit.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from deferred_service._support import guarded, one_thread, python_running
from deferred_service.experiments.sweep._code import Code, Importer, Module, digests, loaded_besides
from deferred_service.experiments.sweep._job import Outcome, failed, run_job
from deferred_service.experiments.sweep._plan import Job

PAUSE = 0.05  # seconds between two looks at a worker
_TRIES = 2  # of a job whose worker dies, as the cause may lie elsewhere
_PARTING = 2.0  # seconds for an idle worker to run the exit handlers of users' libraries


@dataclass(frozen=True)
class Order:
    job: Job
    tensorboard: bool
    timeout: float | None
    reference: bytes | None  # the sweep's file, for longer waits
    code: Mapping[str, Code]  # of each function of the sweep
    arguments: list[str]  # the command's, as a user's module may read them on import


class Worker:
    """Starts its process when it is needed, and again after a death. `stop` ends it."""

    def __init__(self) -> None:
        self.order: Order | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._undo, self._folder, self._tries, self._began = ExitStack(), Path(), 0, 0.0

    def give(self, order: Order, tries: int = 1) -> None:
        if self._process is None or self._process.poll() is not None:
            self._start()
        assert self._process and self._process.stdin
        self.order, self._tries, self._began = order, tries, 0.0
        (self._folder / "order").write_bytes(pickle.dumps(order))
        with suppress(OSError):  # it has died, which `outcome` will see
            self._process.stdin.write(os.fsencode(self._folder) + b"\n")

    def outcome(self) -> Outcome | None:
        """Return how the order ended, or None if it has not."""
        assert self.order and self._process
        order, status = self.order, self._process.poll()
        if (path := self._folder / "outcome").exists():
            outcome: Outcome = pickle.loads(path.read_bytes())
            path.unlink()
            self.order = None
            return outcome
        if not self._began and not (self._folder / "order").exists():
            self._began = time.monotonic()
        if status is not None:
            self.stop()
            if self._tries < _TRIES:
                self.give(order, self._tries + 1)
                return None
            how = f"signal {-status}" if status < 0 else f"exit status {status}"
            return failed(f"its worker died {_TRIES} times ({how}): crashed, or out of memory")
        if order.timeout and self._began and time.monotonic() > self._began + order.timeout:
            self.stop()
            return failed(f"timed out: it was stopped after {order.timeout:g} s (--timeout)")
        return None

    def stop(self) -> None:
        process, idle, self._process, self.order = self._process, not self.order, None, None
        with self._undo:
            if process and process.stdin:
                process.stdin.close()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_PARTING if idle else 0)
                process.kill()
                process.wait()

    def _start(self) -> None:
        self.stop()
        self._folder = Path(tempfile.mkdtemp(prefix="deferred-service-"))
        mark = self._undo.enter_context(guarded(self._folder))
        self._process = subprocess.Popen(
            python_running(__name__, "serve"),
            env={**os.environ, **one_thread(), **mark},
            stdin=subprocess.PIPE,
            stdout=2,  # standard output is the sweep's
            bufsize=0,
        )


def serve() -> None:
    """Run an order for each line of standard input, which names the folder."""
    lines, importer, known = os.fdopen(os.dup(0), "rb"), None, set(sys.modules)
    computed: dict[str, Module] = {}  # any later learner may use these too
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a learner that asks for input must not hang
    with lines:
        for line in lines:
            folder = Path(os.fsdecode(line.rstrip(b"\n")))
            order: Order = pickle.loads((folder / "order").read_bytes())
            code = {name: module for each in order.code.values() for name, module in each.items()}
            if importer is None:
                sys.meta_path.insert(0, importer := Importer(code))
                sys.argv[:] = order.arguments
            (folder / "order").unlink()
            result, files = run_job(order.job, order.tensorboard, order.reference, folder)
            if (function := order.job.learner.function) and not result.failure:
                computed |= loaded_besides({*known, *code})
                known |= set(sys.modules)
                result = replace(result, code=digests({**computed, **order.code[function]}))
            (folder / "draft").write_bytes(pickle.dumps((result, files)))
            (folder / "draft").replace(folder / "outcome")
