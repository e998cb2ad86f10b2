"""Running the part of a sweep that is still missing."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from deferred_service._support import Notice, contents, progress_bar, set_aside
from deferred_service.model import Scenario
from deferred_service.runs import Recipe
from deferred_service.solver.waits import Reference, to_bytes
from deferred_service.sweeps._changes import outdated, read_code, refusal
from deferred_service.sweeps._code import Code, digests, libraries_of
from deferred_service.sweeps._files import (
    Result,
    load_plan,
    load_result,
    run_folder,
    save_piece,
    save_plan,
    save_result,
)
from deferred_service.sweeps._growing import Piece
from deferred_service.sweeps._job import Options, Order
from deferred_service.sweeps._merge import merged
from deferred_service.sweeps._plan import Job, Key, Plan
from deferred_service.sweeps._pool import run_in_processes, run_on_cluster
from deferred_service.sweeps._referee import Referee
from deferred_service.sweeps._references import references_of


def run_sweep(
    plan: Plan,
    folder: Path,
    options: Options,
    referee: type[Referee] = Referee,
    goes_on: Callable[[Job, Result], bool] = lambda job, result: True,
) -> tuple[int, int, int]:
    """Run the jobs that have no result or have failed, in a folder that the caller has locked.

    `goes_on` hears of each result, and may call off the other runs.
    Return how many ran, how many of those failed, and how many were done before.
    """
    stored, whole, done = None, plan, {}
    if (folder / plan.file).exists():
        stored = load_plan(folder, plan.file)
        done = _done(folder, stored.jobs)
        plan, whole = merged(folder, stored, plan, done)
    elif any(not path.name.startswith(".") for path in contents(folder)):
        raise FileExistsError(
            f"{folder} is not empty and has no {plan.file}; choose another folder"
        )
    listed = {job.key for job in stored.jobs} if stored else set()
    done |= _done(folder, [job for job in plan.jobs if job.key not in listed])
    code = read_code(plan, whole, done)
    whole, again = _settled(folder, whole, outdated(plan, whole, done, code), code, options)
    missing = [job for job in plan.jobs if job.key not in done]
    if whole != stored:
        save_plan(folder, whole)
    jobs, ran, failures = missing + again, 0, 0
    if jobs:
        scenarios = (
            [] if plan.protocol else [job.scenario for job in jobs]
        )  # a protocol has its own
        orders = _orders(jobs, references_of(folder, scenarios, keep=True), code, options)
        ran, failures = _run(orders, folder, referee, goes_on)
    return ran, failures, len({job.key for job in plan.jobs} - {job.key for job in jobs})


def _done(folder: Path, jobs: Sequence[Job]) -> dict[Key, Result]:
    results = {job.key: load_result(folder, job) for job in jobs}
    return {key: result for key, result in results.items() if result and not result.failure}


def _settled(
    folder: Path,
    whole: Plan,
    changes: Sequence[tuple[Job, list[str]]],
    code: Mapping[str, Code],
    options: Options,
) -> tuple[Plan, list[Job]]:
    """Redo, keep or refuse the runs of other code. Return the plan to store, and those to redo."""
    now = {function: digests(each) for function, each in code.items()}
    wanted = {job.learner.name: now[job.learner.code_key] for job, _ in changes}
    if options.redo and changes:
        aside = set_aside(folder, [run_folder(folder, job) for job, _ in changes])
        warnings.warn(
            f"{len(changes)} run(s) of earlier code were moved to {aside}", Notice, stacklevel=2
        )
        kept = {name: each for name, each in whole.kept.items() if name not in wanted}
        return replace(whole, kept=kept), [job for job, _ in changes]
    if options.keep:
        return replace(whole, kept={**whole.kept, **wanted}), []
    unsettled = {name for name, each in wanted.items() if whole.kept.get(name) != each}
    if unsettled:
        raise refusal(folder, [each for each in changes if each[0].learner.name in unsettled])
    return whole, []


def _orders(
    jobs: Sequence[Job],
    references: Mapping[Scenario, Reference],
    code: Mapping[str, Code],
    options: Options,
) -> list[Order]:
    """Give each job all that its process needs: code, libraries to load, and its reference."""
    files = {scenario: to_bytes(each) for scenario, each in references.items()}
    libraries = {"": Recipe.libraries} | {key: libraries_of(each) for key, each in code.items()}
    return [
        Order(job, options, code, libraries[job.learner.code_key], files.get(job.scenario))
        for job in jobs
    ]


def _run(
    orders: Sequence[Order],
    folder: Path,
    referee: type[Referee],
    goes_on: Callable[[Job, Result], bool],
) -> tuple[int, int]:
    """Run the orders, save each result as it comes, and return how many ran and failed."""
    options = orders[0].options
    if options.scheduler is None:
        outcomes = run_in_processes(orders, referee, options.workers)
    else:
        outcomes = run_on_cluster(orders, referee, options.scheduler, options.worker_timeout)
    count = failures = 0
    with closing(outcomes), progress_bar("runs", len(orders), options.progress) as update:
        for job, outcome in outcomes:
            if isinstance(outcome, Piece):
                save_piece(folder, job, outcome)
                continue
            count += 1
            save_result(folder, job, *outcome)
            failures += outcome[0].failure is not None
            update(count, f"{failures} failed" if failures else "")
            if not goes_on(job, outcome[0]):
                break
    return count, failures
