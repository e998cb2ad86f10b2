"""What a sweep runs: learners × scenarios × seeds, from flags or a TOML file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from deferred_service._support import (
    MAX_SEED,
    check_format,
    choice,
    import_object,
    integer,
    known_keys,
    look_in,
    read_toml,
    reading,
    show,
)
from deferred_service.baselines import BASELINES, WAIT_BASELINES
from deferred_service.experiments._names import ALGORITHMS, split_learner
from deferred_service.model import BUILT_IN, WAITS, Scenario, describe, load_scenario, one_slot

_OWN_BUDGET = 1_000_000
_DEFAULTS = {"learners": ALGORITHMS, "scenarios": ["default"], "seeds": 5}
_QUICK = {"learners": ALGORITHMS, "scenarios": ["default", "bursty"], "seeds": 3}
_QUICK_SHARE = 3  # of each recipe's budget, one part in so many
_GROUPS = {"all": BUILT_IN, "waits": WAITS}
_KEYS = ("learners", "scenarios", "seeds", "steps", "recipe", "set")


@dataclass(frozen=True)
class Learner:
    """One of our algorithms with its full settings, or a user's `module:function`."""

    name: str
    budget: int
    algo: str | None = None
    settings: dict[str, Any] | None = None
    function: str | None = None


@dataclass(frozen=True)
class Job:
    learner: Learner
    scenario_name: str
    scenario: Scenario
    seed: int

    @property
    def key(self) -> tuple[str, str, int]:
        return self.learner.name, self.scenario_name, self.seed

    @property
    def learner_key(self) -> tuple[str, bool]:
        """A name stands for one learner with one slot of waiting, and one with longer waits."""
        return self.learner.name, not one_slot(self.scenario)


@dataclass(frozen=True)
class Plan:
    jobs: Sequence[Job]
    steps: int | None  # the budget of every learner, if they share one


def make_plan(file: Path | None, flags: Mapping[str, Any], quick: bool) -> Plan:
    """Return the plan for a sweep file, in which `flags` that are not None replace its entries."""
    given = {key: value for key, value in flags.items() if value is not None}
    base: dict[str, Any] = _QUICK if quick else _DEFAULTS
    if file is None:
        return _plan(base | given, quick)
    look_in(file.parent.resolve())  # learners may lie beside the file
    with reading(file):
        values = read_toml(file)
        check_format(values.pop("format", 1), 1)
        known_keys("sweep key", values, _KEYS)
        if not values:
            raise ValueError(f"the file sets none of {', '.join(_KEYS)}")
        _relative_to(file.parent, values)
        return _plan(base | values | given, quick)


def _relative_to(folder: Path, values: dict[str, Any]) -> None:
    def placed(name: Any, names: Iterable[str]) -> Any:
        return str(folder / name) if isinstance(name, str) and name not in names else name

    if "scenarios" in values:
        values["scenarios"] = [
            placed(s, (*BUILT_IN, *WAITS, *_GROUPS)) for s in _list("scenarios", values)
        ]
    for table in values, *(_list("learners", values) if "learners" in values else ()):
        if isinstance(table, dict) and "recipe" in table:
            table["recipe"] = placed(table["recipe"], ("tuned", "stock"))


def _list(key: str, values: Mapping[str, Any]) -> Sequence[Any]:
    entries = [values[key]] if isinstance(values[key], str) else values[key]
    if not isinstance(entries, list | tuple) or not entries:
        raise ValueError(f"{key} must be a list with at least one entry, got {show(entries)}")
    return entries


def _plan(values: Mapping[str, Any], quick: bool) -> Plan:
    steps = integer("steps", values["steps"]) if "steps" in values else None
    scenarios = [
        _scenario(each)
        for entry in _list("scenarios", values)
        for each in (_GROUPS.get(entry, [entry]) if isinstance(entry, str) else [entry])
    ]
    by_waits = {
        waits: [_learner(entry, values, steps, quick, waits) for entry in _list("learners", values)]
        for waits in sorted({not one_slot(scenario) for _, scenario in scenarios})
    }
    learners = next(iter(by_waits.values()))
    for key in values.get("set", ()):
        known = dict.fromkeys(name for each in learners for name in each.settings or ())
        choice("setting of these learners", key, known)
    if isinstance(values["seeds"], list):
        seeds = [integer("each seed", seed, 0, MAX_SEED) for seed in _list("seeds", values)]
    else:
        seeds = list(range(integer("seeds (a count, or a list)", values["seeds"], 1, 100_000)))
    _check_names(
        "learner", [each.name for each in learners], BASELINES + WAIT_BASELINES * (True in by_waits)
    )
    _check_names("scenario", [name for name, _ in scenarios], ())
    _check_names("seed", list(map(str, seeds)), ())
    jobs = [
        Job(each, name, scenario, seed)
        for seed in seeds
        for name, scenario in scenarios
        for each in by_waits[not one_slot(scenario)]
    ]
    return Plan(jobs, steps)


def _check_names(kind: str, names: Sequence[Any], taken: Sequence[str]) -> None:
    seen = set(taken)
    for name in names:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"a {kind}'s name must be one line of text, got {show(name)}")
        if name in seen:
            raise ValueError(f"the {kind} {name!r} is there twice, or has a baseline's name")
        seen.add(name)


def _scenario(entry: Any) -> tuple[str, Scenario]:
    if isinstance(entry, dict):
        scenario = load_scenario({key: value for key, value in entry.items() if key != "name"})
        return entry.get("name", describe(scenario)), scenario
    scenario = load_scenario(entry)
    return Path(entry).stem, scenario


def _learner(
    entry: Any, shared: Mapping[str, Any], steps: int | None, quick: bool, waits: bool
) -> Learner:
    if not isinstance(entry, dict):
        if isinstance(entry, str) and ":" in entry:
            entry = {"function": entry}
        else:
            algo, recipe = split_learner(entry)
            entry = {"name": entry, "algo": algo} | ({"recipe": recipe} if recipe else {})
    if "function" in entry:
        known_keys("key of a learner with a function", entry, ("name", "function", "steps"))
        function = str(entry["function"])
        if not callable(import_object(function)):
            raise ValueError(f"the learner {function} is not a function")
        budget = steps or integer("steps", entry.get("steps", _OWN_BUDGET))
        return Learner(entry.get("name", function), budget, function=function)

    from deferred_service.agents import resolve, rollout_steps

    known_keys("learner key", entry, ("name", "algo", "function", "recipe", "set", "steps"))
    algo, recipe = entry.get("algo"), entry.get("recipe", shared.get("recipe", "tuned"))
    known = resolve(algo, recipe, {}, waits)
    changes = {key: value for key, value in shared.get("set", {}).items() if key in known}
    changes |= entry.get("set", {}) | ({"steps": entry["steps"]} if "steps" in entry else {})
    settings = resolve(algo, recipe, changes, waits)
    budget = steps or settings["steps"] // (_QUICK_SHARE if quick and "steps" not in changes else 1)
    rollout = rollout_steps(algo, settings)
    settings["steps"] = max(1, budget // rollout) * rollout  # rounded down, to keep the budget
    name = algo if recipe == "tuned" else f"{algo}-{Path(recipe).stem}"
    return Learner(entry.get("name", name), budget, algo, settings)
