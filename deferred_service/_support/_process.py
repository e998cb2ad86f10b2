"""The state of the process: random generators, threads and library versions."""

import logging
import os
import platform
import random
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from deferred_service._version import __version__

MAX_SEED = 2**32 - 1  # NumPy's global generator takes no more
_LIBRARIES = ("gymnasium", "numpy", "scipy", "stable-baselines3", "torch")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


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
