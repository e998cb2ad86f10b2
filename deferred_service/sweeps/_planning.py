"""A sweep's plan, from flags or a TOML file."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from deferred_service._support import (
    MAX_SEED,
    check_format,
    choice,
    encodable,
    integer,
    known_keys,
    limits,
    look_in,
    read_toml,
    reading,
    show,
)
from deferred_service.baselines import BASELINES, WAIT_BASELINES
from deferred_service.evaluation import method_for
from deferred_service.model import (
    BUILT_IN,
    WAITS,
    Scenario,
    changed_scenario,
    describe,
    load_scenario,
)
from deferred_service.runs import algorithms
from deferred_service.sweeps._learners import Shared, as_table, learner_of
from deferred_service.sweeps._old_formats import before_retuning, earlier_learners
from deferred_service.sweeps._plan import Job, Plan

_DEFAULTS = {"scenarios": ["default"], "seeds": 5}
_QUICK = {"scenarios": ["default", "bursty"], "seeds": 3}
_GROUPS = {"all": BUILT_IN, "waits": WAITS}
_KEYS = ("learners", "scenarios", "seeds", "steps", "recipe", "set")


def make_plan(file: Path | None, flags: Mapping[str, Any], quick: bool) -> Plan:
    """Return the plan for a sweep file, in which `flags` that are not None replace its entries."""
    given = {key: value for key, value in flags.items() if value is not None}
    base: dict[str, Any] = _QUICK if quick else _DEFAULTS
    if file is None:
        return _plan(base | given, quick, "steps" in given)
    look_in(file.parent.resolve())  # learners may lie beside the file
    with reading(file):
        values = read_toml(file)
        check_format(values.pop("format", 1), 1)
        known_keys("sweep key", values, _KEYS)
        if not values:
            raise ValueError(f"the file sets none of {', '.join(_KEYS)}")
        _relative_to(file.parent, values)
        return _plan(base | values | given, quick, "steps" in given)


def _relative_to(folder: Path, values: dict[str, Any]) -> None:
    """Make the paths of scenarios and recipes start from the folder of the file that names them."""

    def placed(name: Any, names: Iterable[str]) -> Any:
        return str(folder / name) if isinstance(name, str) and name not in names else name

    if "scenarios" in values:
        names = *BUILT_IN, *WAITS, *_GROUPS
        values["scenarios"] = [placed(each, names) for each in _list("scenarios", values)]
    for table in values, *(_list("learners", values) if "learners" in values else ()):
        if isinstance(table, dict) and "recipe" in table:
            table["recipe"] = placed(table["recipe"], ("tuned", "stock"))


def _list(key: str, values: Mapping[str, Any]) -> Sequence[Any]:
    entries = [values[key]] if isinstance(values[key], str) else values[key]
    if not isinstance(entries, list | tuple) or not entries:
        raise ValueError(f"{key} must be a list with at least one entry, got {show(entries)}")
    return entries


def _plan(values: Mapping[str, Any], quick: bool, one_budget: bool) -> Plan:
    """Check a sweep's values, and return a job for each learner, scenario and seed."""
    steps = integer("steps", values["steps"], 1, limits.MAX_STEPS) if "steps" in values else None
    shared = Shared(values.get("recipe", "tuned"), as_table(values), steps, one_budget, quick)
    entries = _list("learners", values) if "learners" in values else algorithms()
    seeds = seeds_of(values["seeds"])
    named = [
        each
        for entry in _list("scenarios", values)
        for each in (_GROUPS.get(entry, [entry]) if isinstance(entry, str) else [entry])
    ]
    if (count := len(entries) * len(named) * len(seeds)) > limits.MAX_RUNS:
        raise ValueError(
            f"a sweep may have up to {limits.MAX_RUNS:,} runs, and its learners × scenarios × "
            f"seeds are {count:,}"
        )
    scenarios = list(map(_scenario, named))
    by_waits = {
        waits: [learner_of(entry, shared, waits) for entry in entries]
        for waits in sorted({method_for(scenario).sampled for _, scenario in scenarios})
    }
    learners = next(iter(by_waits.values()))
    ours = dict.fromkeys(name for each in learners if each.algo for name in each.settings or ())
    for key in shared.changes if ours else ():  # a user's function may take any key
        choice("setting of these learners", key, ours)
    baselines = BASELINES + WAIT_BASELINES if any(by_waits) else BASELINES
    check_names("learner", [each.name for each in learners], baselines)
    check_names("scenario", [name for name, _ in scenarios], ())
    jobs = [
        Job(each, name, scenario, seed)
        for seed in seeds
        for name, scenario in scenarios
        for each in by_waits[method_for(scenario).sampled]
    ]
    retuned = before_retuning(entries, shared) if True in by_waits else {}
    return Plan(jobs, steps, earlier=earlier_learners(entries, shared, by_waits), retuned=retuned)


def seeds_of(given: object) -> list[int]:
    """Return the seeds for a count or a list."""
    if isinstance(given, list | tuple | range):
        listed = _list("seeds", {"seeds": list(given)})
        seeds = [integer("each seed", seed, 0, MAX_SEED) for seed in listed]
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


def _scenario(entry: Any) -> tuple[str, Scenario]:
    """Return the name and the scenario of an entry: a built-in name, a file or a table."""
    if not isinstance(entry, dict):
        scenario = load_scenario(entry)
        return encodable(Path(entry).stem), scenario
    keys = {key: value for key, value in entry.items() if key != "name"}
    if (name := entry.get("name")) in BUILT_IN + WAITS:
        try:
            return name, changed_scenario(load_scenario(name), keys)
        except ValueError as error:
            raise ValueError(
                f"the table {name!r} starts from the built-in scenario of that name, and its "
                f"changes are not valid there: {error}"
            ) from error
    scenario = load_scenario(keys)
    return entry.get("name", describe(scenario)), scenario
