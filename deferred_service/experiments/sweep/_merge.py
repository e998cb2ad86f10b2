"""Adding a command's plan to a stored sweep, in which nothing with results may change."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from deferred_service._support import show
from deferred_service.experiments.sweep._files import Result
from deferred_service.experiments.sweep._plan import FORMAT, Job, Key, Learner, Plan


def as_stored(plan: Plan, stored: Plan) -> Plan:
    """Return `plan` with the stored learners for those that only a newer release tells apart."""
    held = {job.learner_key: job.learner for job in stored.jobs}
    planned = {job.learner_key: job.learner for job in plan.jobs}
    chosen = dict(planned)
    for key, learner in planned.items():
        earlier = plan.earlier.get(key) if stored.begun_in < FORMAT else None
        if _is_same(held.get(key), learner):
            chosen[key] = held[key]
        elif earlier and _is_same(old := held.get((earlier.name, key[1])), earlier):
            assert old is not None
            if old.name == learner.name or (old.name, key[1]) not in planned:
                chosen[key] = old
                _say_so(old, learner)
    return replace(plan, jobs=[replace(job, learner=chosen[job.learner_key]) for job in plan.jobs])


def _is_same(old: Learner | None, new: Learner) -> bool:
    if old and old.algo and old.settings:
        from deferred_service.agents import completed

        old = replace(old, settings=completed(old.algo, old.settings))
    return old == new


def _say_so(old: Learner, new: Learner) -> None:
    before, now = _flat(old), _flat(new)
    listed = ", ".join(
        f"{key}={show(value)}" for key, value in now.items() if before.get(key, value) != value
    )
    warnings.warn(
        f"{old.name} goes on with the settings that this sweep holds; in a new folder it would "
        f"have {listed or show(new.settings)}",
        stacklevel=2,
    )


def merged(folder: Path, stored: Plan, plan: Plan, done: Mapping[Key, Result]) -> Plan:
    """Add new learners, scenarios and seeds. What is `done` must keep its settings."""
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
            _require_same(folder, old, _settings(old, stored), _settings(new, plan))
        jobs[new.key] = new
    jobs |= {job.key: job for job in plan.jobs}
    return replace(stored, jobs=list(jobs.values()), steps=plan.steps)


def _require_same(folder: Path, job: Job, before: dict[str, Any], now: dict[str, Any]) -> None:
    for key in before | now:
        if before.get(key) != now.get(key):
            raise ValueError(
                f"{folder / 'sweep.json'} has results from other settings: "
                f"{job.learner.name} on {job.scenario_name} ran with "
                f"{key.removeprefix(_OWN)}={show(before.get(key))}, not {show(now.get(key))}; "
                "choose another folder or another name"
            )


_OWN = "set "  # a user's settings may have any names, those of a scenario's keys too


def _flat(learner: Learner) -> dict[str, Any]:
    values = asdict(learner)
    settings, prefix = values.pop("settings") or {}, _OWN if learner.function else ""
    return values | {prefix + key: value for key, value in settings.items()}


def _settings(job: Job, plan: Plan) -> dict[str, Any]:
    waits = {"max_wait": sorted(set(job.scenario.max_wait))}  # first: recipes depend on it
    return {**waits, "--steps": plan.steps, **_flat(job.learner), **job.scenario.to_dict()}
