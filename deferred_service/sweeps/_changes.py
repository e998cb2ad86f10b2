"""Finding the results of a user's learner whose code has changed since."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from deferred_service._support import Notice
from deferred_service.sweeps._code import Code, code_of, digests
from deferred_service.sweeps._files import Result
from deferred_service.sweeps._late_code import files_now
from deferred_service.sweeps._old_formats import with_other_source
from deferred_service.sweeps._plan import Job, Key, Plan

_NAMED = 3  # of the files that have changed


def read_code(plan: Plan, whole: Plan, done: Mapping[Key, Result]) -> dict[str, Code]:
    """Return each planned learner's modules, with those that its runs were seen to import."""
    seen: dict[str, set[str]] = {key: set() for job in plan.jobs if (key := job.learner.code_key)}
    for job in whole.jobs:
        if job.learner.code_key in seen and job.key in done:
            seen[job.learner.code_key].update(done[job.key].code or ())
    return {
        each: {**files_now(_paths(keys), None), **plan.code[each]}
        if each in plan.code
        else _code_now(each, keys)
        for each, keys in seen.items()
    }


def _paths(keys: set[str]) -> set[str]:
    return {key for key in keys if "/" in key}


def _code_now(function: str, keys: set[str]) -> Code:
    """`keys` are those of stored results. Warn of any that lead to no file any more."""
    paths = _paths(keys)
    code = code_of(function, keys - paths)
    home = code.get(function.partition(":")[0])
    code.update(files_now(paths, home.path if home else None))
    if lost := sorted(keys - code.keys()):
        warnings.warn(
            f"cannot find {', '.join(lost[:_NAMED])}, which earlier runs of {function} imported; "
            "if you have edited that code since, choose another folder",
            Notice,
            stacklevel=1,
        )
    return code


def outdated(
    plan: Plan, whole: Plan, done: Mapping[Key, Result], code: Mapping[str, Code]
) -> list[tuple[Job, list[str]]]:
    """Return the finished runs of the planned learners that other code made, with its files."""
    found = []
    planned = {job.learner.name: f for job in plan.jobs if (f := job.learner.code_key)}
    for name, function in planned.items():
        now, home = digests(code[function]), function.partition(":")[0]
        runs = [job for job in whole.jobs if job.learner.name == name and job.key in done]
        edited = with_other_source(function, runs, done, warn=name not in whole.kept)
        for job in runs:
            then = done[job.key].code or {}
            changed = [each for each in then if each in now and now[each] != then[each]]
            if job in edited:
                changed.append(home)
            if changed:
                modules = (code[function].get(each) for each in changed)
                found.append((job, [module.path or "" for module in modules if module]))
    return found


def refusal(folder: Path, changes: Sequence[tuple[Job, list[str]]]) -> ValueError:
    names = ", ".join(dict.fromkeys(job.learner.name for job, _ in changes))
    files = list(dict.fromkeys(_short(Path(file)) for _, each in changes for file in each))
    listed = ", ".join(files[:_NAMED]) + (" and more" if files[_NAMED:] else "")
    return ValueError(
        f"the code of {names} has changed ({listed}) since {len(changes)} run(s) in {folder}; add "
        "--redo to run those again, or --keep if the change cannot affect their scores"
    )


def _short(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
