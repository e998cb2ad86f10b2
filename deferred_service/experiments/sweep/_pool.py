"""Running jobs in local processes."""

import time
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import ExitStack

from deferred_service.experiments.sweep._job import Outcome
from deferred_service.experiments.sweep._plan import Job
from deferred_service.experiments.sweep._worker import PAUSE, Order, Worker


def run_in_processes(
    orders: Sequence[Order], count: int
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome, as they finish."""
    waiting, workers = deque(orders), [Worker() for _ in range(min(count, len(orders)))]
    with ExitStack() as undo:
        for worker in workers:
            undo.callback(worker.stop)
        while waiting or any(worker.order for worker in workers):
            for worker in workers:
                if (order := worker.order) and (outcome := worker.outcome()):
                    yield order.job, outcome
                if waiting and not worker.order:
                    worker.give(waiting.popleft())
            time.sleep(PAUSE)
