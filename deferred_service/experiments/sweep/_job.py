"""One run of a sweep, in a worker. It returns its files, so it needs no shared file system."""

import re
import tempfile
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from deferred_service._support import borrowed_path, import_object, isolated, number, versions
from deferred_service.envs import parts_of
from deferred_service.evaluation import (
    ByWait,
    CurvePoint,
    diagnose,
    method_for,
    sampled_bounds,
    with_noise,
)
from deferred_service.experiments._task import Task, finished_curve
from deferred_service.experiments.sweep._code import MAIN, source_digest
from deferred_service.experiments.sweep._files import Result
from deferred_service.experiments.sweep._plan import Job
from deferred_service.policies import PolicyLike
from deferred_service.solver.waits import from_bytes, imposed

Outcome = tuple[Result, dict[str, bytes]]


def run_job(job: Job, tensorboard: bool, reference: bytes | None, room: Path) -> Outcome:
    """Run a job in the folder `room`, with the sweep's `reference` file for longer waits."""
    references = [from_bytes(reference, job.scenario)] if reference else []
    with (
        imposed(references),
        borrowed_path(),
        tempfile.TemporaryDirectory(dir=room) as scratch,
    ):
        folder = Path(scratch)
        try:
            if function := job.learner.function:
                result = _run_function(
                    job, import_object(re.sub("^__main__:", f"{MAIN}:", function))
                )
                if tensorboard:
                    _log_curve(result.history, folder / "tensorboard")
            else:
                result = _run_recipe(job, folder, tensorboard)
        except BaseException as error:  # a learner can fail in any way
            return failed(f"{type(error).__name__}: {error}", traceback.format_exc())
        files = (path for path in folder.rglob("*") if path.is_file())
        return result, {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def failed(reason: str, details: str = "") -> Outcome:
    return Result(failure=" ".join(reason.split())[:500], traceback=details), {}


def _run_recipe(job: Job, folder: Path, tensorboard: bool) -> Result:
    from deferred_service.agents import fit, save_run

    algo, settings = job.learner.algo, job.learner.settings
    assert algo and settings
    run = fit(
        job.scenario, algo, settings, job.seed, folder / "tensorboard" if tensorboard else None
    )
    save_run(run, folder)
    with isolated(job.seed):
        return _scored(job, run.agent, run.history, settings["gamma"], None)


def _run_function(job: Job, learner: Callable[[Task], Any]) -> Result:
    task = Task(job.scenario, job.seed, job.learner.budget, settings=job.learner.settings)
    source = source_digest(learner)
    with isolated(job.seed):
        policy = learner(task)
        curve = finished_curve(task, policy)
        actor = parts.actor if (parts := parts_of(policy)) else policy
        gamma = getattr(actor, "gamma", None) if task.gamma is None else task.gamma
        return _scored(job, policy, curve, gamma, source)


def _scored(
    job: Job,
    policy: PolicyLike,
    history: Sequence[CurvePoint],
    gamma: object,
    source: str | None,
) -> Result:
    scoring = method_for(job.scenario).evaluate
    final = scoring(policy)
    noise = with_noise(scoring, policy, final)
    warnings = [*final.warnings, *noise.warnings_beyond(final)]
    try:
        discount = None if gamma is None else number("gamma", gamma, 0, 1)
        diagnosis = diagnose(policy, final, job.scenario, discount, noise.score)
    except Exception as error:  # the run and its score stand without it
        diagnosis = None
        warnings.append(f"no diagnosis: {type(error).__name__}: {error}")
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
        source=source,
        gap_bounds=sampled_bounds(final),
        gap_bounds_with_noise=sampled_bounds(noise.score) if noise.score else None,
        by_wait=ByWait.of(final),
    )


def _log_curve(history: Sequence[CurvePoint], folder: Path) -> None:
    from stable_baselines3.common.logger import configure

    logger = configure(str(folder), ["tensorboard"])
    for point in history:
        point.log(logger)
    logger.close()
