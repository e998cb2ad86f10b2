"""Running many jobs: in local processes, or on a Dask cluster. Whatever one does, the rest go on.

Dask's workers need the package, but none of our files. Dask holds a worker's death against every
task that it was given, and computes again whatever results it held. So no more jobs are submitted
than there are threads, and a result is released as soon as it is here.
"""

import importlib
import time
import warnings
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from deferred_service._support import Notice
from deferred_service._version import __version__
from deferred_service.runs._failure import Cause, Failure
from deferred_service.runs._journal import Follower, Piece
from deferred_service.runs._runner import Job, LiveRun, Runner
from deferred_service.runs._store import Outcome, Result

_TRIES = 2  # of a job whose process dies, as the cause may lie elsewhere
_LOCAL_PAUSE, _CLUSTER_PAUSE = 0.02, 0.5  # seconds between two looks at the running jobs
# Seconds without a worker. The first may wait long in a queue, and one that dies restarts soon.
_FIRST_WORKER, _NEXT_WORKER, _RESTART = 86_400, 300, 5

Finished = tuple[Outcome, dict[str, bytes]]  # with the files that the run keeps
# For each job's number come the pieces of its logs, and last how it has finished.
_News = Generator[tuple[int, Piece | Finished], None, None]
_Pieces = SimpleQueue[tuple[int, Piece]]


class PooledJob(Job):
    """A job whose outcome is stored. These methods are called beside the run's process."""

    def is_over(self, run: LiveRun) -> bool:
        return False

    @abstractmethod
    def outcome(self, run: LiveRun) -> Outcome:
        """Return what a run that has ended comes to."""


class NoWorkers(Exception):
    """A cluster has been left without any. The runs that had finished are saved."""


def run_in_processes(jobs: Sequence[PooledJob], workers: int) -> _News:
    """Yield the news of each job, as it comes."""
    with Runner(workers) as runner:
        pieces = _Pieces()
        submit = partial(runner.submit, partial(_run_job, runner, pieces.put))
        for number, news in _as_finished(jobs, submit, pieces, lambda: workers, _LOCAL_PAUSE):
            yield number, news if isinstance(news, Piece) else news.result()


def run_on_cluster(jobs: Sequence[PooledJob], address: str, patience: float | None) -> _News:
    """Yield the news of each job, as it comes. Dask reruns the jobs of dead workers."""
    try:
        client = importlib.import_module("distributed").Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address!r}: {error}") from error

    threads = _Threads(client, address, patience)
    with client:
        topic, pieces = f"deferred-service-{client.id}", _Pieces()
        client.subscribe_topic(topic, lambda event: pieces.put((event[1][0], Piece(*event[1][1]))))
        submit = partial(client.submit, _run_on_worker, __version__, topic, pure=False)
        for number, future in _as_finished(jobs, submit, pieces, threads, _CLUSTER_PAUSE):
            if isinstance(future, Piece):
                yield number, future
                continue
            try:
                outcome = future.result()
            except Exception as error:  # workers kept dying, or cannot import the package
                outcome = Failure.of(error, Cause.CLUSTER), {}
            future.release()
            yield number, outcome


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
    jobs: Sequence[PooledJob],
    submit: Callable[[int, PooledJob], Any],
    pieces: _Pieces,
    places: Callable[[], int],
    pause: float,
) -> Iterator[tuple[int, Any]]:
    """Keep as many jobs submitted as there are places. Yield pieces, and finished futures."""
    waiting = deque(enumerate(jobs))
    running: dict[int, Any] = {}
    while waiting or running:
        for _ in range(min(len(waiting), places() - len(running))):
            number, job = waiting.popleft()
            running[number] = submit(number, job)
        time.sleep(pause)
        for number, piece in (pieces.get() for _ in range(pieces.qsize())):
            if number in running:  # a late one would undo what the outcome has brought
                yield number, piece
        for number in [each for each in running if running[each].done()]:
            yield number, running.pop(number)


def _run_job(
    runner: Runner, send: Callable[[tuple[int, Piece]], object], number: int, job: PooledJob
) -> Finished:
    """Run a job in a fresh process, and again if that dies. A failed run keeps its files."""
    for _ in range(_TRIES):
        with runner.started(job) as run:
            follower = Follower(run.kept, lambda piece: send((number, piece)))
            run.watch(partial(_is_over, job, follower))
            outcome, files = job.outcome(run), _files_in(run.kept)
            if isinstance(outcome, Result):
                outcome = replace(outcome, files_read=run.files_read())
            if job.apart:
                files["output.log"] = run.output()
        if isinstance(outcome, Result) or outcome.cause is not Cause.DIED:
            break
    return outcome, files


def _is_over(job: PooledJob, follower: Follower, run: LiveRun) -> bool:
    follower.look()
    return job.is_over(run)


def _files_in(folder: Path) -> dict[str, bytes]:
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _run_on_worker(version: str, topic: str, number: int, job: PooledJob) -> Finished:
    """Do one run on a Dask worker, and send its progress as events on `topic`."""
    if version != __version__:
        cause = f"the worker has deferred-service {__version__}, but the sweep has {version}"
        return Failure(Cause.CLUSTER, f"{cause}; install the same version on both"), {}
    worker = importlib.import_module("distributed").get_worker()

    def send(news: tuple[int, Piece]) -> None:
        worker.log_event(topic, [news[0], list(news[1])])

    with Runner(1, _is_abandoned) as runner:
        return _run_job(runner, send, number, job)


def _is_abandoned() -> bool:
    """Dask cannot stop a thread, and only marks the task of a client that has gone."""
    with suppress(AttributeError, KeyError, ValueError):
        worker = importlib.import_module("distributed").get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    return False
