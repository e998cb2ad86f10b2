"""Running jobs on a Dask cluster. Workers need the package, but none of our files."""

import sys
from collections.abc import Generator, Mapping, Sequence
from pathlib import Path
from typing import Any

import cloudpickle

from deferred_service._support import import_object, require
from deferred_service._version import __version__
from deferred_service.experiments.sweep._job import Outcome, failed, run_job
from deferred_service.experiments.sweep._plan import Job
from deferred_service.model import Scenario


def run_on_cluster(
    jobs: Sequence[Job], address: str, tensorboard: bool, references: Mapping[Scenario, bytes]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome, as they finish. Dask reruns the jobs of dead workers."""
    require("distributed", "cluster")
    import distributed

    dask: Any = distributed  # it has no annotations
    functions = {name: _packed(name) for name in {job.learner.function for job in jobs} if name}
    try:
        client = dask.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address!r}: {error}") from error
    with client:
        futures = {}
        for job in jobs:
            function = functions.get(job.learner.function or "")
            arguments = job, tensorboard, function, __version__, references.get(job.scenario)
            futures[client.submit(_run, *arguments, pure=False)] = job
        for future in dask.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # the worker kept dying, or cannot import the package
                outcome = failed(f"{type(error).__name__}: {error}")
            yield futures[future], outcome


def _packed(name: str) -> bytes | None:
    """Pickle a learner from a loose file by value. An installed one is imported on the worker."""
    function = import_object(name)
    module = sys.modules[getattr(function, "__module__", None) or name.partition(":")[0]]
    if "site-packages" in Path(module.__file__ or "").parts:
        return None
    cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception:  # it holds something like a lock; the workers may be able to import it
        return None
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _run(
    job: Job,
    tensorboard: bool,
    function: bytes | None,
    version: str,
    reference: bytes | None = None,
) -> Outcome:
    if version != __version__:
        return failed(f"the worker has deferred-service {__version__}, the sweep {version}")
    return run_job(job, tensorboard, reference, cloudpickle.loads(function) if function else None)
