"""Running the part of a sweep that is still missing."""

from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from deferred_service._support import progress_bar, show
from deferred_service.experiments.sweep._cluster import run_on_cluster
from deferred_service.experiments.sweep._files import load_plan, load_result, save_plan, save_result
from deferred_service.experiments.sweep._plan import Job, Plan
from deferred_service.experiments.sweep._pool import run_in_processes
from deferred_service.experiments.sweep._references import references_of
from deferred_service.solver.waits import to_bytes


def run_sweep(
    plan: Plan, folder: Path, workers: int, scheduler: str | None, tensorboard: bool, progress: bool
) -> tuple[int, int]:
    """Run the jobs that have no result or have failed. Return how many ran, and how many failed."""
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / "sweep.json").exists():
        stored = load_plan(folder)
        plan = _as_stored(plan, stored)
        whole = _merged(folder, stored, plan)
    elif any(not path.name.startswith(".") for path in folder.iterdir()):
        raise FileExistsError(f"{folder} is not empty and has no sweep.json; choose another folder")
    else:
        whole = plan
    missing = [job for job in plan.jobs if not _is_done(folder, job)]
    save_plan(folder, whole)
    if not missing:
        return 0, 0
    found = references_of(folder, [job.scenario for job in missing], keep=True)
    references = {scenario: to_bytes(each) for scenario, each in found.items()}
    if scheduler is None:
        outcomes = run_in_processes(missing, workers, tensorboard, references)
    else:
        outcomes = run_on_cluster(missing, scheduler, tensorboard, references)
    failures = 0
    with closing(outcomes), progress_bar("runs", len(missing), progress) as update:
        for count, (job, (result, files)) in enumerate(outcomes, 1):
            save_result(folder, job, result, files)
            failures += result.failure is not None
            update(count, f"{failures} failed" if failures else "")
    return len(missing), failures


def _is_done(folder: Path, job: Job) -> bool:
    result = load_result(folder, job)
    return result is not None and result.failure is None


def _as_stored(plan: Plan, stored: Plan) -> Plan:
    """Return `plan` with the stored learners for those that differ only by newer settings."""
    same = {}
    planned = {job.learner_key: job.learner for job in plan.jobs}
    for name, old in {job.learner_key: job.learner for job in stored.jobs}.items():
        if name in planned and old.algo and old.settings:
            from deferred_service.agents import completed

            if replace(old, settings=completed(old.algo, old.settings)) == planned[name]:
                same[name] = old
    jobs = [replace(job, learner=same.get(job.learner_key, job.learner)) for job in plan.jobs]
    return Plan(jobs, plan.steps)


def _merged(folder: Path, stored: Plan, plan: Plan) -> Plan:
    """Add new learners, scenarios and seeds to a sweep. What has results must keep its settings."""
    learners = {job.learner_key: job.learner for job in plan.jobs}
    scenarios = {job.scenario_name: job.scenario for job in plan.jobs}
    jobs = {}
    for old in stored.jobs:
        new = replace(old, scenario=scenarios.get(old.scenario_name, old.scenario))
        new = replace(new, learner=learners.get(new.learner_key, old.learner))
        if _is_done(folder, old):
            before, now = _settings(old, stored), _settings(new, plan)
            for key in before | now:
                if before.get(key) != now.get(key):
                    raise ValueError(
                        f"{folder / 'sweep.json'} has results from other settings: "
                        f"{old.learner.name} on {old.scenario_name} ran with "
                        f"{key}={show(before.get(key))}, not {show(now.get(key))}; "
                        "choose another folder or another name"
                    )
        elif stored.steps != plan.steps:
            continue  # planned under another budget, and never finished
        jobs[new.key] = new
    return Plan(list((jobs | {job.key: job for job in plan.jobs}).values()), plan.steps)


def _settings(job: Job, plan: Plan) -> dict[str, Any]:
    learner = asdict(job.learner)
    settings = learner.pop("settings") or {}
    waits = {"max_wait": sorted(set(job.scenario.max_wait))}  # first: recipes depend on it
    return {**waits, "--steps": plan.steps, **learner, **settings, **job.scenario.to_dict()}
