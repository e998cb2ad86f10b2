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
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from deferred_service._support import Notice
from deferred_service._version import __version__
from deferred_service.runs import Runner
from deferred_service.sweeps._files import Result
from deferred_service.sweeps._growing import Follower, Piece
from deferred_service.sweeps._job import Order, Outcome, failed
from deferred_service.sweeps._plan import Job
from deferred_service.sweeps._referee import Referee

_TRIES = 2  # of a job whose process dies, as the cause may lie elsewhere
_LOCAL_PAUSE, _CLUSTER_PAUSE = 0.02, 0.5  # seconds between two looks at the running jobs
# Seconds without a worker. The first may wait long in a queue, and one that dies restarts soon.
_FIRST_WORKER, _NEXT_WORKER, _RESTART = 86_400, 300, 5

# For each job come the pieces of its logs, and last its outcome.
_Outcomes = Generator[tuple[Job, Piece | Outcome], None, None]
_Referees = type[Referee]
_Pieces = SimpleQueue[tuple[int, Piece]]  # each with the number of its order


class NoWorkers(Exception):
    """A cluster has been left without any. The runs that had finished are saved."""


def run_in_processes(orders: Sequence[Order], referee: _Referees, workers: int) -> _Outcomes:
    """Yield each job with its outcome, as they finish."""
    with Runner(workers) as runner:
        pieces = _Pieces()
        submit = partial(runner.submit, partial(_run_order, referee, runner, pieces.put))
        for job, news in _as_finished(orders, submit, pieces, lambda: workers, _LOCAL_PAUSE):
            yield job, news if isinstance(news, Piece) else news.result()


def run_on_cluster(
    orders: Sequence[Order], referee: _Referees, address: str, patience: float | None
) -> _Outcomes:
    """Yield each job with its outcome, as they finish. Dask reruns the jobs of dead workers."""
    try:
        client = importlib.import_module("distributed").Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address!r}: {error}") from error

    threads = _Threads(client, address, patience)
    with client:
        topic, pieces = f"deferred-service-{client.id}", _Pieces()
        client.subscribe_topic(topic, lambda event: pieces.put((event[1][0], Piece(*event[1][1]))))
        submit = partial(client.submit, _run_on_worker, __version__, referee, topic, pure=False)
        for job, future in _as_finished(orders, submit, pieces, threads, _CLUSTER_PAUSE):
            if isinstance(future, Piece):
                yield job, future
                continue
            try:
                outcome = future.result()
            except Exception as error:  # workers kept dying, or cannot import the package
                outcome = failed(f"{type(error).__name__}: {error}"), {}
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
    orders: Sequence[Order],
    submit: Callable[[int, Order], Any],
    pieces: _Pieces,
    places: Callable[[], int],
    pause: float,
) -> Iterator[tuple[Job, Any]]:
    """Keep as many orders submitted as there are places. Yield pieces, and finished futures."""
    waiting = deque(enumerate(orders))
    running: dict[int, Any] = {}
    while waiting or running:
        for _ in range(min(len(waiting), places() - len(running))):
            number, order = waiting.popleft()
            running[number] = submit(number, order)
        time.sleep(pause)
        for number, piece in (pieces.get() for _ in range(pieces.qsize())):
            if number in running:  # a late one would undo what the outcome has brought
                yield orders[number].job, piece
        for number in [each for each in running if running[each].done()]:
            yield orders[number].job, running.pop(number)


def _run_order(
    kind: _Referees,
    runner: Runner,
    send: Callable[[tuple[int, Piece]], object],
    number: int,
    order: Order,
) -> Outcome:
    """Run a job in a fresh process, and again if that dies. A failed run keeps its files."""
    for _ in range(_TRIES):
        with runner.process() as process:
            referee = kind(process, order)
            follower = Follower(referee.kept, lambda piece: send((number, piece)))
            result, died = _watched(referee, follower)
            referee.stop()  # so that nothing writes while its files are read
            files = _files_in(referee.kept)
        if not died:
            break
    return result, files


def _watched(referee: Referee, follower: Follower) -> tuple[Result, bool]:
    """Start the job and wait, within its time limit. Also return whether its process died."""
    process, limit = referee.process, referee.order.options.timeout
    referee.start()
    while not (result := referee.result(status := process.poll())) and status is None:
        follower.look()
        if limit and process.seconds > limit:
            return failed(f"timed out: it was stopped after {limit:g} s (--timeout)"), False
    if result:
        return result, False
    assert status is not None
    how = f"signal {-status}" if status < 0 else f"exit status {status}"
    return failed(f"its worker died {_TRIES} times ({how}): crashed, or out of memory"), True


def _files_in(folder: Path) -> dict[str, bytes]:
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _run_on_worker(
    version: str, referee: _Referees, topic: str, number: int, order: Order
) -> Outcome:
    """Do one run on a Dask worker, and send its progress as events on `topic`."""
    if version != __version__:
        cause = f"the worker has deferred-service {__version__}, but the sweep has {version}"
        return failed(f"{cause}; install the same version on both"), {}
    worker = importlib.import_module("distributed").get_worker()

    def send(news: tuple[int, Piece]) -> None:
        worker.log_event(topic, [news[0], list(news[1])])

    with Runner(1, _is_abandoned) as runner:
        return _run_order(referee, runner, send, number, order)


def _is_abandoned() -> bool:
    """Dask cannot stop a thread, and only marks the task of a client that has gone."""
    with suppress(AttributeError, KeyError, ValueError):
        worker = importlib.import_module("distributed").get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    return False
