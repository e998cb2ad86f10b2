"""Running the part of a plan that is still missing, or that other code has made."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

from deferred_service._support import (
    Notice,
    contents,
    cores,
    integer,
    number,
    progress_bar,
    require,
    set_aside,
)
from deferred_service.runs._code import Code
from deferred_service.runs._digests import digests_now, shown_key
from deferred_service.runs._failure import Failure
from deferred_service.runs._journal import Piece
from deferred_service.runs._plan import Key, Plan, PlannedRun, merged
from deferred_service.runs._pool import PooledJob, run_in_processes, run_on_cluster
from deferred_service.runs._store import (
    Outcome,
    Result,
    load_outcome,
    load_plan,
    plan_file,
    run_folder,
    save_outcome,
    save_piece,
    save_plan,
)

_NAMED = 3  # of the files that have changed


@dataclass(frozen=True, kw_only=True)
class RunOptions:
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


class Tally(NamedTuple):
    ran: int
    failed: int
    done_before: int


def run_plan(
    plan: Plan,
    folder: Path,
    options: RunOptions,
    codes: Mapping[str, Code],
    job_for: Callable[[PlannedRun], PooledJob],
    goes_on: Callable[[PlannedRun, Outcome], bool] = lambda run, outcome: True,
) -> Tally:
    """Make the runs that have no result, in a folder that the caller has locked.

    `codes` are those of the planned learners, by name. `goes_on` hears of each outcome, and may
    call off the other runs.
    """
    stored, whole, done, path = None, plan, {}, plan_file(folder, plan.kind)
    if path.exists():
        stored = load_plan(folder, plan.kind)
        done = _done(folder, stored.runs)
        plan, whole = merged(path, stored, plan, done)
    elif any(not each.name.startswith(".") for each in contents(folder)):
        raise FileExistsError(
            f"{folder} is not empty and has no {path.name}; choose another folder"
        )
    listed = {run.key for run in stored.runs} if stored else set()
    done |= _done(folder, [run for run in plan.runs if run.key not in listed])
    whole, again = _settled(folder, whole, _stale(whole, done, codes), codes, options)
    if whole != stored:
        save_plan(folder, whole)
    runs = [run for run in plan.runs if run.key not in done] + again
    before = len({run.key for run in plan.runs} - {run.key for run in runs})
    if not runs:
        return Tally(0, 0, before)
    jobs, ran, failed = list(map(job_for, runs)), 0, 0
    if options.scheduler is None:
        news = run_in_processes(jobs, options.workers)
    else:
        news = run_on_cluster(jobs, options.scheduler, options.worker_timeout)
    with closing(news), progress_bar("runs", len(runs), options.progress) as update:
        for index, each in news:
            if isinstance(each, Piece):
                save_piece(folder, runs[index], each)
                continue
            outcome, files = each
            save_outcome(folder, runs[index], outcome, files)
            ran, failed = ran + 1, failed + isinstance(outcome, Failure)
            update(ran, f"{failed} failed" if failed else "")
            if not goes_on(runs[index], outcome):
                break
    return Tally(ran, failed, before)


def _done(folder: Path, runs: Sequence[PlannedRun]) -> dict[Key, Result]:
    outcomes = {run.key: load_outcome(folder, run) for run in runs}
    return {key: each for key, each in outcomes.items() if isinstance(each, Result)}


_Stale = list[tuple[PlannedRun, dict[str, str]]]  # each with the new digests of its changed files


def _stale(whole: Plan, done: Mapping[Key, Result], codes: Mapping[str, Code]) -> _Stale:
    """Return the finished runs of the planned learners that rest on a file which has changed."""
    stale = []
    for name, code in codes.items():
        runs = [run for run in whole.runs if run.learner.name == name and run.key in done]
        keys = {key for run in runs for key in done[run.key].files_read}
        now = digests_now(runs[0].learner, code, keys) if runs else {}
        for run in runs:
            then = done[run.key].files_read
            if changed := {key: now[key] for key in then if now[key] != then[key]}:
                stale.append((run, changed))
    return stale


def _settled(
    folder: Path, whole: Plan, stale: _Stale, codes: Mapping[str, Code], options: RunOptions
) -> tuple[Plan, list[PlannedRun]]:
    """Redo, keep or refuse the stale runs. Return the plan to store, and the runs to redo."""
    kept, runs = dict(whole.kept), [run for run, _ in stale]
    if options.redo and stale:
        aside = set_aside(folder, [run_folder(folder, run) for run in runs])
        warnings.warn(
            f"{len(runs)} run(s) of earlier code were moved to {aside}", Notice, stacklevel=2
        )
        for run in runs:
            kept.pop(run.learner.name, None)
        return replace(whole, kept=kept), runs
    for run, changed in stale if options.keep else ():
        kept[run.learner.name] = kept.get(run.learner.name, {}) | changed
    if refused := [
        (run.learner.name, changed)
        for run, changed in stale
        if not changed.items() <= kept.get(run.learner.name, {}).items()
    ]:
        names = ", ".join(dict.fromkeys(name for name, _ in refused))
        keys = dict.fromkeys((key, name) for name, changed in refused for key in changed)
        files = list(dict.fromkeys(shown_key(key, codes[name]) for key, name in keys))
        listed = ", ".join(files[:_NAMED]) + (" and more" if files[_NAMED:] else "")
        raise ValueError(
            f"the code of {names} has changed ({listed}) since {len(refused)} run(s) in {folder}; "
            "add --redo to run those again, or --keep if the change cannot affect their scores"
        )
    return replace(whole, kept=kept), []
