"""Running jobs in local processes. A worker that dies costs only its own job."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection

from deferred_service._support import environment, one_thread
from deferred_service.experiments.sweep._job import Outcome, failed, run_job
from deferred_service.experiments.sweep._plan import Job
from deferred_service.model import Scenario

_TRIES = 2


def run_in_processes(
    jobs: Sequence[Job], workers: int, tensorboard: bool, references: Mapping[Scenario, bytes]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome, as they finish.

    Each worker is a pool of its own, because one death breaks a whole `ProcessPoolExecutor`.
    """
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)

    def new_worker() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, context, _start_worker, (lifeline,))

    waiting = deque((job, 1) for job in jobs)
    idle = [new_worker() for _ in range(min(workers, len(jobs)))]
    running: dict[Future[Outcome], tuple[ProcessPoolExecutor, Job, int]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                worker, (job, attempt) = idle.pop(), waiting[0]
                try:
                    with environment(one_thread()):  # a worker starts with its first job
                        started = worker.submit(
                            run_job, job, tensorboard, references.get(job.scenario)
                        )
                    running[started] = worker, job, attempt
                    waiting.popleft()
                except BrokenProcessPool:
                    worker.shutdown()
                    idle.append(new_worker())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, job, attempt = running.pop(future)
                idle.append(worker)
                if not isinstance(error := future.exception(), BrokenProcessPool):
                    yield job, failed(repr(error)) if error else future.result()
                elif attempt < _TRIES:
                    waiting.appendleft((job, attempt + 1))
                else:
                    yield job, failed(f"its worker died {_TRIES} times: killed, or out of memory")
    finally:
        held.close()
        for worker in *idle, *(worker for worker, _, _ in running.values()):
            worker.shutdown(cancel_futures=True)
        lifeline.close()


def _start_worker(lifeline: Connection) -> None:
    """Leave Ctrl-C and standard output to the sweep, and end when it ends, however it does."""

    def end_with_the_sweep() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    threading.Thread(target=end_with_the_sweep, daemon=True).start()
