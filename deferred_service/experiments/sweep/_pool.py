"""Running many jobs: in local processes, or on a Dask cluster. Whatever one does, the rest go on.

Dask's workers need the package, but none of our files. Dask holds a worker's death against every
task that it was given, and computes again whatever results it held. So no more jobs are submitted
than there are threads, and a result is released as soon as it is here.
"""

import importlib
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, cast

from deferred_service._support import Notice
from deferred_service._version import __version__
from deferred_service.experiments.sweep._job import Order, Outcome, failed, run_job
from deferred_service.experiments.sweep._plan import Job
from deferred_service.harness import Runner

_TRIES = 2  # of a job whose process dies, as the cause may lie elsewhere
_LOCAL_PAUSE, _CLUSTER_PAUSE = 0.02, 0.5  # seconds between two looks at the running jobs
# Seconds without a worker. The first may wait long in a queue, and one that dies restarts soon.
_FIRST_WORKER, _NEXT_WORKER, _RESTART = 86_400, 300, 5

_Outcomes = Generator[tuple[Job, Outcome], None, None]


class NoWorkers(Exception):
    """A cluster has been left without any. The runs that had finished are saved."""


def run_in_processes(orders: Sequence[Order], workers: int) -> _Outcomes:
    """Yield each job with its outcome, as they finish."""
    with Runner(workers) as runner:
        submit = partial(runner.submit, partial(_run_order, runner))
        for job, future in _as_finished(orders, submit, lambda: workers, _LOCAL_PAUSE):
            yield job, future.result()


def run_on_cluster(orders: Sequence[Order], address: str, patience: float | None) -> _Outcomes:
    """Yield each job with its outcome, as they finish. Dask reruns the jobs of dead workers."""
    try:
        client = importlib.import_module("distributed").Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address!r}: {error}") from error

    threads = _Threads(client, address, patience)
    with client:
        submit = partial(client.submit, _run_on_worker, __version__, pure=False)
        for job, future in _as_finished(orders, submit, threads, _CLUSTER_PAUSE):
            try:
                outcome = future.result()
            except Exception as error:  # workers kept dying, or cannot import the package
                outcome = failed(f"{type(error).__name__}: {error}")
            future.release()
            yield job, outcome


class _Threads:
    """Counts a cluster's threads. While there are none it says so, and in the end gives up."""

    def __init__(self, client: Any, address: str, patience: float | None) -> None:
        self._client, self._address, self._patience = client, address, patience
        self._limit, self._seen, self._said = patience or _FIRST_WORKER, time.monotonic(), False

    def __call__(self) -> int:
        """Return at least 1, as a waiting job wakes an adaptive cluster."""
        try:
            threads = int(sum(self._client.nthreads().values()))
        except (OSError, RuntimeError) as error:
            raise NoWorkers(f"the Dask scheduler at {self._address} is gone: {error}") from error
        waited = time.monotonic() - self._seen
        none = f"the cluster at {self._address} has no workers"
        if threads:
            self._limit = self._patience or _NEXT_WORKER
            self._seen, self._said = time.monotonic(), False
        elif waited > self._limit:
            raise NoWorkers(f"{none}, and none came in {self._limit:g} s (--worker-timeout)")
        elif waited > min(_RESTART, self._limit / 2) and not self._said:
            self._said = True
            text = f"{none}; waiting up to {self._limit:g} s for one (--worker-timeout)"
            warnings.warn(text, Notice, stacklevel=1)
        return max(1, threads)


def _as_finished(
    orders: Sequence[Order], submit: Callable[[Order], Any], places: Callable[[], int], pause: float
) -> Iterator[tuple[Job, Any]]:
    """Keep as many orders submitted as there are places, and yield jobs with finished futures."""
    waiting = deque(orders)
    running: dict[Any, Job] = {}
    while waiting or running:
        for _ in range(min(len(waiting), places() - len(running))):
            order = waiting.popleft()
            running[submit(order)] = order.job
        time.sleep(pause)
        for future in [each for each in running if each.done()]:
            yield running.pop(future), future


def _run_order(runner: Runner, order: Order) -> Outcome:
    """Run a job in a fresh process, within its time limit, and again if that process dies."""
    limit = order.options.timeout
    for _ in range(_TRIES):
        with runner.process() as process:
            call = partial(run_job, order, process.work)
            process.start_call(call, order.job.seed, order.libraries)
            while (status := process.poll()) is None and not process.told("result"):
                if limit and process.seconds > limit:
                    return failed(f"timed out: it was stopped after {limit:g} s (--timeout)")
            if outcome := process.told("result"):
                return cast(Outcome, outcome)
    assert status is not None
    how = f"signal {-status}" if status < 0 else f"exit status {status}"
    return failed(f"its worker died {_TRIES} times ({how}): crashed, or out of memory")


def _run_on_worker(version: str, order: Order) -> Outcome:
    if version != __version__:
        return failed(f"the worker has deferred-service {__version__}, the sweep {version}")
    with Runner(1, _is_abandoned) as runner:
        return _run_order(runner, order)


def _is_abandoned() -> bool:
    """Dask cannot stop a thread, and only marks the task of a client that has gone."""
    with suppress(AttributeError, KeyError, ValueError):
        worker = importlib.import_module("distributed").get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    return False
