"""One run of a sweep, in its own process.

Its files are sent back, so it needs no shared disk.
"""

import re
import sys
import traceback
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from deferred_service._support import cores, integer, isolated, number, require, silenced, versions
from deferred_service.envs import parts_of
from deferred_service.evaluation import (
    ByWait,
    CurvePoint,
    diagnose,
    method_for,
    sampled_bounds,
    with_noise,
)
from deferred_service.policies import PolicyLike, is_sb3
from deferred_service.runs import Function, Journal, Task, finished_curve, keep_in
from deferred_service.solver.waits import from_bytes, imposed
from deferred_service.sweeps._code import MAIN, Code, Importer, digests
from deferred_service.sweeps._files import Result
from deferred_service.sweeps._late_code import LoadWatch
from deferred_service.sweeps._logged import truth_curves
from deferred_service.sweeps._old_formats import source_digest
from deferred_service.sweeps._plan import Job

Outcome = tuple[Result, dict[str, bytes]]


@dataclass(frozen=True, kw_only=True)
class Options:
    workers: int
    scheduler: str | None
    timeout: float | None  # seconds for one run
    worker_timeout: float | None  # seconds for a cluster to be without workers
    redo: bool  # the runs of a learner whose code has changed
    keep: bool
    tensorboard: bool
    progress: bool

    @classmethod
    def checked(
        cls,
        workers: int | None,
        scheduler: str | None,
        timeout: float | None,
        redo: bool,
        keep: bool,
        progress: bool,
        worker_timeout: float | None = None,
        tensorboard: bool = False,
    ) -> Self:
        """Check what a user has given, and that the extras for it are installed."""
        if scheduler is not None:
            require("distributed", "cluster")
        if tensorboard:
            require("tensorboard", "tensorboard")
        if redo and keep:
            raise ValueError("give --redo or --keep, not both")
        return cls(
            workers=cores() if workers is None else integer("--workers", workers),
            scheduler=scheduler,
            timeout=_seconds("--timeout", timeout),
            worker_timeout=_seconds("--worker-timeout", worker_timeout),
            redo=redo,
            keep=keep,
            tensorboard=tensorboard,
            progress=progress,
        )


def _seconds(flag: str, value: float | None) -> float | None:
    return None if value is None else number(flag, value, strict=True)


@dataclass(frozen=True)
class Order:
    """A job, with all that a process on another machine needs for it."""

    job: Job
    options: Options
    code: Mapping[str, Code]  # of each learner of the sweep, by `code_key`
    libraries: Collection[str]  # that this job's learner imports
    reference: bytes | None  # the sweep's file, for longer waits
    home: Path = field(default_factory=Path.cwd)  # where a command's paths start
    arguments: list[str] = field(default_factory=lambda: sys.argv)  # a user's module may read them


def run_job(order: Order, folder: Path) -> Result:
    """Return the result. The run writes its files into the empty `folder`."""
    job, tensorboard = order.job, order.options.tensorboard
    sys.argv[:] = order.arguments
    with imposed([from_bytes(order.reference, job.scenario)] if order.reference else []):
        try:
            if function := job.learner.function:
                return _run_function(job, function, order.code, folder, tensorboard)
            return _run_recipe(job, folder, tensorboard)
        except BaseException as error:  # a learner can fail in any way
            return failed(f"{type(error).__name__}: {error}", traceback.format_exc())


def failed(reason: str, details: str = "") -> Result:
    return Result(failure=" ".join(reason.split())[:500], traceback=details)


def _run_recipe(job: Job, folder: Path, tensorboard: bool) -> Result:
    """Its model's own logger writes to TensorBoard."""
    from deferred_service.agents import fit, save_run

    algo, settings = job.learner.algo, job.learner.settings
    assert algo and settings
    logs = folder / "tensorboard" if tensorboard else None
    run, no_truth = fit(job.scenario, algo, settings, job.seed, logs, Journal(folder).log)
    save_run(run, folder)
    with isolated(job.seed):
        return _scored(job, run.agent, run.history, settings["gamma"], no_truth)


def imported(
    function: Function, code: Mapping[str, Code]
) -> tuple[Callable[[Any], Any], Callable[[], dict[str, str]]]:
    """Return it from the sweep's copy of the code, and what gives the digests of all that ran."""
    own = code[function.name]
    watch = LoadWatch(own)
    sys.meta_path.insert(0, Importer({k: v for each in code.values() for k, v in each.items()}))
    name = re.sub("^__main__:", f"{MAIN}:", function.name)
    learner = replace(function, name=name).load()
    home = getattr(sys.modules.get(name.partition(":")[0]), "__file__", None)
    return learner, lambda: digests(own) | watch.digests(home)


def _run_function(
    job: Job, function: str, code: Mapping[str, Code], folder: Path, tensorboard: bool
) -> Result:
    """Run a user's function, and record which code ran."""
    learner, code_so_far = imported(Function(function), code)
    task = Task(job.scenario, job.seed, job.learner.budget, settings=job.learner.settings)
    keep_in(task, Journal(folder, tensorboard))
    source = source_digest(learner)
    with isolated(job.seed):  # anew, as its imports may have drawn
        policy = learner(task)
        curve = finished_curve(task, policy)
        actor = parts.actor if (parts := parts_of(policy)) else policy
        gamma = getattr(actor, "gamma", None) if task.gamma is None else task.gamma
        has_logged = "value_error" in truth_curves(folder)
        no_truth = "" if has_logged else _log_critic(task, actor)
        result = _scored(job, policy, curve, gamma, no_truth)
    return replace(result, source=source, code=code_so_far())


def _log_critic(task: Task, actor: Any) -> str:
    """Log the truth of a returned Stable-Baselines3 model. Return why that failed, if it did."""
    if not is_sb3(actor) or not getattr(actor, "num_timesteps", 0):
        return ""
    from deferred_service.agents import truth_figures

    try:
        with silenced():
            figures = truth_figures(actor, fresh=False)
    except Exception as error:  # networks of others can fail in any way, and the score holds
        return str(error)
    task.log({f"truth/{name}": each for name, each in figures.items()})
    return ""


def _scored(
    job: Job, policy: PolicyLike, history: Sequence[CurvePoint], gamma: object, no_truth: str
) -> Result:
    """Score and diagnose a run's final policy."""
    method = method_for(job.scenario)
    final = method.score(policy)
    noise = with_noise(method.score if sampled_bounds(final) else method.evaluate, policy, final)
    warnings = [*final.warnings, *noise.warnings_beyond(final)]
    try:
        discount = None if gamma is None else number("gamma", gamma, 0, 1)
        diagnosis = diagnose(policy, final, job.scenario, discount)
    except Exception as error:  # the run and its score stand without it
        diagnosis = None
        warnings.append(f"no diagnosis: {type(error).__name__}: {error}")
    if no_truth and diagnosis:
        diagnosis = replace(diagnosis, no_critic=" ".join(no_truth.split()))
    elif no_truth:
        warnings.append(f"no ground truth: {no_truth}")
    return Result(
        steps=history[-1].steps,
        seconds=history[-1].seconds,
        cost=final.cost,
        optimal_cost=final.optimal_cost,
        gap=final.gap,
        error=final.error,
        saving=final.saving,
        noisy=final.noisy,
        cost_with_noise=noise.score.cost if noise.score else None,
        gap_with_noise=noise.score.gap if noise.score else None,
        warnings=warnings,
        history=list(history),
        diagnosis=diagnosis,
        versions=versions(),
        gap_bounds=sampled_bounds(final),
        gap_bounds_with_noise=sampled_bounds(noise.score) if noise.score else None,
        by_wait=ByWait.of(final),
    )
