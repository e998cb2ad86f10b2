"""Running jobs on a Dask cluster. Workers need the package, but none of our files.

Dask holds a worker's death against every task that it was given, and computes again whatever
results it held. So each job runs in a process of its own, no more are submitted than there are
threads, and a result is released as soon as it is here.
"""

import time
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import Any

from deferred_service._support import require
from deferred_service._version import __version__
from deferred_service.experiments.sweep._job import Outcome, failed
from deferred_service.experiments.sweep._plan import Job
from deferred_service.experiments.sweep._worker import PAUSE, Order, Worker

_ASK_EVERY = 0.5  # seconds between two questions to the scheduler


def run_on_cluster(
    orders: Sequence[Order], address: str
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome, as they finish. Dask reruns the jobs of dead workers."""
    require("distributed", "cluster")
    import distributed

    dask: Any = distributed  # it has no annotations
    try:
        client = dask.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address!r}: {error}") from error
    waiting, running = deque(orders), dict[Any, Job]()
    with client:
        while waiting or running:
            threads = max(1, sum(client.nthreads().values()))  # one wakes an adaptive cluster
            while waiting and len(running) < threads:
                order = waiting.popleft()
                running[client.submit(_run, order, __version__, pure=False)] = order.job
            time.sleep(_ASK_EVERY)
            for future in [each for each in running if each.status not in ("pending", "lost")]:
                try:
                    outcome = future.result()
                except Exception as error:  # workers kept dying, or cannot import the package
                    outcome = failed(f"{type(error).__name__}: {error}")
                job = running.pop(future)
                future.release()
                yield job, outcome


def _run(order: Order, version: str) -> Outcome:
    if version != __version__:
        return failed(f"the worker has deferred-service {__version__}, the sweep {version}")
    worker = Worker()
    try:
        worker.give(order)
        while not (outcome := worker.outcome()):
            if _is_abandoned():
                raise RuntimeError("the sweep has ended")
            time.sleep(PAUSE)
        return outcome
    finally:
        worker.stop()


def _is_abandoned() -> bool:
    """Dask cannot stop a thread, and only marks the task of a client that has gone."""
    import distributed

    dask: Any = distributed
    with suppress(AttributeError, KeyError, ValueError):
        worker = dask.get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    return False
