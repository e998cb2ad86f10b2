"""Adding a command's plan to a stored sweep, in which nothing with results may change."""

import warnings
from collections.abc import Collection
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from deferred_service._support import Notice, show
from deferred_service.sweeps._old_formats import LAST_OLD_FORMAT
from deferred_service.sweeps._plan import Job, Key, Plan, PlannedLearner

_OWN = "set "  # a user's settings may have any names, those of a scenario's keys too

_Differences = dict[str, tuple[Any, Any]]  # before and now


def merged(folder: Path, stored: Plan, asked: Plan, done: Collection[Key]) -> tuple[Plan, Plan]:
    """Return the command's plan as this sweep reads it, and the whole sweep with it.

    It may add learners, scenarios and seeds. What is `done` must keep its settings.
    """
    earlier = asked.earlier if stored.begun_in <= LAST_OLD_FORMAT else asked.retuned
    chosen = _as_stored(replace(asked, earlier=earlier), stored)
    plan = replace(asked, jobs=[replace(j, learner=chosen[j.learner_key]) for j in asked.jobs])
    learners = {job.learner_key: job.learner for job in plan.jobs}
    scenarios = {job.scenario_name: job.scenario for job in plan.jobs}
    jobs, compared = {}, set()
    for old in stored.jobs:
        new = replace(old, scenario=scenarios.get(old.scenario_name, old.scenario))
        new = replace(new, learner=learners.get(new.learner_key, old.learner))
        if old.key not in done:
            if stored.steps != plan.steps:
                continue  # planned under another budget, and never finished
        elif old.key[:2] not in compared:
            compared.add(old.key[:2])
            if found := _differences(_settings(old, stored), _settings(new, plan)):
                then = replace(new, learner=earlier.get(new.learner_key, new.learner))
                meant = _differences(_settings(old, stored), _settings(then, plan))
                raise _refusal(folder / stored.file, old, min(found, meant or found, key=len))
        jobs[new.key] = new
    for key, learner in {job.learner_key: job.learner for job in asked.jobs}.items():
        if found := _differences(_flat(chosen[key]), _flat(learner)):
            listed = (f"{name.removeprefix(_OWN)}={show(now)}" for name, (_, now) in found.items())
            warnings.warn(
                f"{chosen[key].name} goes on with the settings that this sweep holds; in a new "
                f"folder it would have {', '.join(listed)}",
                Notice,
                stacklevel=2,
            )
    jobs |= {job.key: job for job in plan.jobs}
    return plan, replace(stored, jobs=list(jobs.values()), steps=plan.steps)


def _as_stored(plan: Plan, stored: Plan) -> dict[tuple[str, bool], PlannedLearner]:
    """Return the planned learners, but the stored ones where only a newer release differs."""
    held = {job.learner_key: job.learner for job in stored.jobs}
    planned = {job.learner_key: job.learner for job in plan.jobs}
    chosen = dict(planned)
    for key, learner in planned.items():
        for reading in filter(None, [learner, plan.earlier.get(key)]):
            place = reading.name, key[1]
            is_free = place == key or place not in planned
            if is_free and place in held and _flat(held[place]) == _flat(reading):
                chosen[key] = held[place]
                break
    return chosen


def _differences(before: dict[str, Any], now: dict[str, Any]) -> _Differences:
    pairs = {key: (before.get(key), now.get(key)) for key in before | now}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def _refusal(path: Path, job: Job, found: _Differences) -> ValueError:
    key, (before, now) = next(iter(found.items()))
    return ValueError(
        f"{path} has results from other settings: {job.learner.name} on "
        f"{job.scenario_name} ran with {key.removeprefix(_OWN)}={show(before)}, not {show(now)}; "
        "choose another folder or another name"
    )


def _flat(learner: PlannedLearner) -> dict[str, Any]:
    values = asdict(learner)
    settings = values.pop("settings") or {}
    if learner.algo:
        from deferred_service.agents import completed

        return values | completed(learner.algo, settings)
    return values | {_OWN + key: value for key, value in settings.items()}


def _settings(job: Job, plan: Plan) -> dict[str, Any]:
    waits = {"max_wait": sorted(set(job.scenario.max_wait))}  # first: recipes depend on it
    return {**waits, "--steps": plan.steps, **_flat(job.learner), **job.scenario.to_dict()}
