"""A sweep's plan, from flags or a TOML file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from deferred_service._support import (
    choice,
    encodable,
    integer,
    known_keys,
    limits,
    look_in,
    migrated,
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
from deferred_service.runs import (
    Learner,
    Plan,
    PlannedRun,
    Recipe,
    algorithms,
    check_names,
    function_learner,
    recipe_learner,
    seeds_of,
    split_name,
    storable,
    variant_name,
)

_DEFAULTS = {"scenarios": ["default"], "seeds": 5}
_QUICK = {"scenarios": ["default", "bursty"], "seeds": 3}
_GROUPS = {"all": BUILT_IN, "waits": WAITS}
_KEYS = ("learners", "scenarios", "seeds", "steps", "recipe", "set")
_OWN_BUDGET = 1_000_000  # steps of a function
_QUICK_SHARE = 3  # of each recipe's budget, one part in so many


@dataclass(frozen=True, kw_only=True)
class _Defaults:
    """What a sweep says of all its learners. A learner's own entries go before it."""

    recipe: str
    changes: dict[str, Any]
    steps: int | None
    overrides_steps: bool  # `--steps` goes before a learner's own too
    quick: bool

    def budget(self, own: object) -> int | None:
        steps = None if own is None else integer("steps", own, 1, limits.MAX_STEPS)
        return (self.steps or steps) if self.overrides_steps else (steps or self.steps)


def make_plan(file: Path | None, flags: Mapping[str, Any], quick: bool) -> Plan:
    """Return the plan for a sweep file, in which `flags` that are not None replace its entries."""
    given = {key: value for key, value in flags.items() if value is not None}
    base: dict[str, Any] = _QUICK if quick else _DEFAULTS
    if file is None:
        return _plan(base | given, quick, "steps" in given)
    look_in(file.parent.resolve())  # learners may lie beside the file
    with reading(file):
        values = migrated(read_toml(file), "sweep file")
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


def _plan(values: Mapping[str, Any], quick: bool, overrides_steps: bool) -> Plan:
    """Check a sweep's values, and return a run for each learner, scenario and seed."""
    steps = integer("steps", values["steps"], 1, limits.MAX_STEPS) if "steps" in values else None
    defaults = _Defaults(
        recipe=values.get("recipe", "tuned"),
        changes=_changes(values),
        steps=steps,
        overrides_steps=overrides_steps,
        quick=quick,
    )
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
        waits: [_learner(entry, defaults, waits) for entry in entries]
        for waits in sorted({method_for(scenario).sampled for _, scenario in scenarios})
    }
    learners = next(iter(by_waits.values()))
    recipes = [each for each in learners if isinstance(each, Recipe)]
    ours = dict.fromkeys(name for each in recipes for name in each.settings)
    for key in defaults.changes if ours else ():  # a user's function may take any key
        choice("setting of these learners", key, ours)
    baselines = BASELINES + WAIT_BASELINES if any(by_waits) else BASELINES
    check_names("learner", [each.name for each in learners], baselines)
    check_names("scenario", [name for name, _ in scenarios], ())
    runs = [
        PlannedRun(each, name, scenario, seed)
        for seed in seeds
        for name, scenario in scenarios
        for each in by_waits[method_for(scenario).sampled]
    ]
    return Plan(runs, steps)


def _changes(values: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(changes := values.get("set", {}), dict):
        raise ValueError(f"set must be a table, such as {{gamma = 0.9}}, got {show(changes)}")
    return changes


def _learner(entry: Any, defaults: _Defaults, waits: bool) -> Learner:
    """Return the learner for an entry of `learners`. A name is short for a table."""
    if isinstance(entry, str) and ":" in entry:
        entry = {"function": entry}
    elif not isinstance(entry, dict):
        algo, recipe = split_name(entry)
        entry = {"algo": algo, "recipe": recipe or defaults.recipe}
    learner = _function(entry, defaults) if "function" in entry else _recipe(entry, defaults, waits)
    return replace(learner, name=entry.get("name", learner.name))


def _function(entry: Mapping[str, Any], defaults: _Defaults) -> Learner:
    known_keys("key of a learner with a function", entry, ("name", "function", "set", "steps"))
    function, own = str(entry["function"]), _changes(entry)
    budget = defaults.budget(entry.get("steps")) or _OWN_BUDGET
    learner = function_learner(function, storable(defaults.changes | own), budget)
    return replace(learner, name=variant_name(function, own))


def _recipe(entry: Mapping[str, Any], defaults: _Defaults, waits: bool) -> Learner:
    """Work out the budget of one of our algorithms, which decides its settings."""
    known_keys("learner key", entry, ("name", "algo", "function", "recipe", "set", "steps"))
    algo: Any = entry.get("algo")
    recipe, own = entry.get("recipe", defaults.recipe), _changes(entry)
    known = recipe_learner(algo, recipe, {}, None, waits).settings
    changes = {key: value for key, value in defaults.changes.items() if key in known} | own
    usual = changes.get("steps", max(1, known["steps"] // (_QUICK_SHARE if defaults.quick else 1)))
    budget = defaults.budget(entry.get("steps", own.get("steps"))) or integer("steps", usual)
    return recipe_learner(algo, recipe, changes, budget, waits)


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
