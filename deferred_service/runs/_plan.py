"""What a sweep or a grade runs: learners × scenarios × seeds. A stored plan can be added to."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from deferred_service._support import MAX_SEED, integer, limits, show
from deferred_service.evaluation import method_for
from deferred_service.model import Scenario
from deferred_service.runs._learners import Learner, Recipe

Key = tuple[str, str, int]  # of a run: learner, scenario and seed
_OWN = "set "  # a user's settings may have any names, those of a scenario's keys too


@dataclass(frozen=True)
class PlannedRun:
    learner: Learner
    scenario_name: str  # in a grade, the task's
    scenario: Scenario
    seed: int

    @property
    def key(self) -> Key:
        return self.learner.name, self.scenario_name, self.seed

    @property
    def learner_key(self) -> tuple[str, bool]:
        """A name stands for one learner with one slot of waiting, and one with longer waits."""
        return self.learner.name, method_for(self.scenario).sampled


@dataclass(frozen=True)
class Plan:
    runs: Sequence[PlannedRun]
    steps: int | None  # the budget of every learner without one of its own
    protocol: int | None = None  # of the suite, if these runs are a grade's
    # By learner: the digests of the files for which `--keep` has accepted its older runs.
    kept: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        """It names the plan's file. So no grade is ever read, or resumed, as a sweep."""
        return "grade" if self.protocol else "sweep"


def seeds_of(given: object) -> list[int]:
    """Return the seeds for a count or a list."""
    if isinstance(given, list | tuple | range):
        if not given:
            raise ValueError(f"seeds must be a list with at least one entry, got {show(given)}")
        seeds = [integer("each seed", seed, 0, MAX_SEED) for seed in given]
        check_names("seed", list(map(str, seeds)), ())
        return seeds
    return list(range(integer("seeds (a count, or a list)", given, 1, limits.MAX_SEEDS)))


def check_names(kind: str, names: Sequence[Any], taken: Sequence[str]) -> None:
    seen = set(taken)
    for name in names:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"a {kind}'s name must be one line of text, got {show(name)}")
        if name in seen:
            raise ValueError(
                f"the {kind} {name!r} is listed twice, or has a baseline's name; give it another"
            )
        seen.add(name)


def merged(path: Path, stored: Plan, asked: Plan, done: Collection[Key]) -> tuple[Plan, Plan]:
    """Return the command's plan as the stored one spells it, and the whole plan with it.

    It may add learners, scenarios and seeds. What is `done` must keep its settings.
    """
    learners = {run.learner_key: run.learner for run in asked.runs}
    for key, held in {run.learner_key: run.learner for run in stored.runs}.items():
        if key in learners and _flat(held) == _flat(learners[key]):  # it may lack newer settings
            learners[key] = replace(learners[key], settings=held.settings)
    planned = [replace(run, learner=learners[run.learner_key]) for run in asked.runs]
    scenarios = {run.scenario_name: run.scenario for run in planned}
    runs, compared = {}, set()
    for old in stored.runs:
        new = replace(old, scenario=scenarios.get(old.scenario_name, old.scenario))
        new = replace(new, learner=learners.get(new.learner_key, old.learner))
        if old.key in done and old.key[:2] not in compared:
            compared.add(old.key[:2])
            _require_same(path, old, _settings(old, stored), _settings(new, asked))
        if old.key in done or stored.steps == asked.steps:  # or it was planned for another budget
            runs[new.key] = new
    runs |= {run.key: run for run in planned}
    return replace(asked, runs=planned), replace(stored, runs=[*runs.values()], steps=asked.steps)


def _require_same(path: Path, run: PlannedRun, before: dict[str, Any], now: dict[str, Any]) -> None:
    for key in before | now:
        if before.get(key) != now.get(key):
            raise ValueError(
                f"{path} has results from other settings: {run.learner.name} on "
                f"{run.scenario_name} ran with {key.removeprefix(_OWN)}={show(before.get(key))}, "
                f"not {show(now.get(key))}; choose another folder or another name"
            )


def _flat(learner: Learner) -> dict[str, Any]:
    values = learner.stored()
    del values["settings"], values["kind"]
    if isinstance(learner, Recipe):
        from deferred_service.agents import completed

        return values | completed(learner.algo, learner.settings)
    return values | {_OWN + key: value for key, value in learner.settings.items()}


def _settings(run: PlannedRun, plan: Plan) -> dict[str, Any]:
    waits = {"max_wait": sorted(set(run.scenario.max_wait))}  # first: recipes depend on it
    return {**waits, "--steps": plan.steps, **_flat(run.learner), **run.scenario.to_dict()}
