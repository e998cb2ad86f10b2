"""The state of the process: random generators, threads, library versions and signals.

The signals are Ctrl-C, and those by which `kill`, Slurm and a closed terminal end a process.
"""

import logging
import os
import platform
import random
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from deferred_service._version import __version__

MAX_SEED = 2**32 - 1  # NumPy's global generator takes no more
_LIBRARIES = ("gymnasium", "numpy", "scipy", "stable-baselines3", "torch")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_thread() -> dict[str, str]:
    """Return the variables that keep a new process on one thread, unless the user has set them."""
    return {name: "1" for name in _THREAD_VARIABLES if name not in os.environ}


def versions() -> dict[str, str]:
    from importlib import metadata

    found = {"deferred-service": __version__, "python": platform.python_version()}
    return found | {name: metadata.version(name) for name in _LIBRARIES}


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch, and put them back afterwards."""
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            undo.enter_context(seeded_torch(torch, seed))
        yield


@contextmanager
def seeded_torch(torch: ModuleType, seed: int) -> Iterator[None]:
    """`seeded` for torch alone: on the CPU, and on CUDA if that has been started."""
    with ExitStack() as undo:
        undo.callback(torch.set_rng_state, torch.get_rng_state())
        torch.default_generator.manual_seed(seed)
        if torch.cuda.is_initialized():
            undo.callback(torch.cuda.set_rng_state_all, torch.cuda.get_rng_state_all())
            torch.cuda.manual_seed_all(seed)
        yield


@contextmanager
def isolated(seed: int) -> Iterator[None]:
    """Seed the global generators, and run torch on one thread and without autocast; then undo it.

    Learning libraries draw from global generators, and torch's sums depend on its thread count.
    """
    with seeded(seed), ExitStack() as undo:
        if torch := sys.modules.get("torch"):
            if not torch.cuda.is_initialized():
                undo.enter_context(_keeping_queued_seeds(torch.cuda))
                torch.cuda.manual_seed_all(seed)  # it waits in that queue
            for device in "cpu", "cuda":
                undo.enter_context(torch.autocast(device, enabled=False))
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield


@contextmanager
def _keeping_queued_seeds(cuda: Any) -> Iterator[None]:
    """Until CUDA starts, `torch.manual_seed` only queues its seed, and a library's replaces it.

    torch has no public way to that queue, and starting CUDA to save its state would forbid a fork.
    """
    queue = getattr(getattr(cuda, "_lazy_seed_tracker", None), "__dict__", {})
    before = dict(queue)
    try:
        yield
    finally:
        queue.update(before)
        if cuda.is_initialized():  # meanwhile, so the user's seeds are due
            for give_seed, _ in filter(None, before.get("call_order", ())):
                give_seed()


def seed_torch(torch: ModuleType, seed: int) -> None:
    """Seed it on every device, and keep it to one thread."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop warnings and log records, for a trial that is not the user's own run."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)


class Terminated(SystemExit):
    """As `KeyboardInterrupt`, for the other signals. `code` is the shell's status for one."""


class Stop:
    """Whether a signal has asked for the end, and which."""

    def __init__(self) -> None:
        self.signal: int | None = None
        self.since = 0.0

    def exception(self, *details: object) -> BaseException:
        """Return what to raise for it, with `details` as its `args`."""
        if self.signal is None or self.signal == signal.SIGINT:
            return KeyboardInterrupt(*details)
        ending = Terminated(128 + self.signal)
        ending.args = details
        return ending

    def check(self) -> None:
        if self.signal is not None:
            raise self.exception()


@contextmanager
def deferred_stop(grace: float) -> Iterator[Stop]:
    """Note the first signal, so that work can stop at a safe point.

    People press Ctrl-C several times, so another signal raises only `grace` seconds after it.
    """
    stop = Stop()

    def handle(number: int, _: object) -> None:
        if stop.signal is None:
            stop.signal, stop.since = number, time.monotonic()
        elif time.monotonic() >= stop.since + grace:
            raise stop.exception()

    with _handling([signal.SIGINT, *_unhandled()], handle):
        yield stop


@contextmanager
def ended_politely() -> Iterator[None]:
    """Let the other signals raise, as Ctrl-C does, so that the code within cleans up."""

    def handle(number: int, _: object) -> None:
        raise Terminated(128 + number)

    with _handling(_unhandled(), handle):
        yield


def _unhandled() -> list[int]:
    """A program's own handler stays, and so does the deafness that `nohup` asks for."""
    return [each for each in _ENDINGS if signal.getsignal(each) == signal.SIG_DFL]


@contextmanager
def _handling(numbers: list[int], handle: Callable[[int, Any], None]) -> Iterator[None]:
    main = threading.current_thread() is threading.main_thread()  # no other may set a handler
    before = {each: signal.signal(each, handle) for each in numbers if main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
