"""A sweep's learner, from its name or its table."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from deferred_service._support import encodable, integer, known_keys, limits, show
from deferred_service.runs import Function, named_learner
from deferred_service.sweeps._plan import PlannedLearner

_OWN_BUDGET = 1_000_000
_QUICK_SHARE = 3  # of each recipe's budget, one part in so many

_SettingsOf = Callable[[str, str, dict[str, Any], bool], dict[str, Any]]


@dataclass(frozen=True)
class Shared:
    """What a sweep says of all its learners. A learner's own entries go before it."""

    recipe: str
    changes: Mapping[str, Any]
    steps: int | None
    one_budget: bool  # `--steps` goes before a learner's own too
    quick: bool

    def budget(self, own: object) -> int | None:
        steps = None if own is None else integer("steps", own, 1, limits.MAX_STEPS)
        return (self.steps or steps) if self.one_budget else (steps or self.steps)


def as_table(values: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(changes := values.get("set", {}), dict):
        raise ValueError(f"set must be a table, such as {{gamma = 0.9}}, got {show(changes)}")
    return changes


def recipe_settings(
    algo: str, recipe: str, changes: dict[str, Any], waits: bool, earlier: bool = False
) -> dict[str, Any]:
    from deferred_service.agents import resolve  # it loads torch, which a function may not need

    return resolve(algo, recipe, changes, waits, earlier)


def learner_of(
    entry: Any, shared: Shared, waits: bool, settings_of: _SettingsOf = recipe_settings
) -> PlannedLearner:
    """Return the learner for an entry of `learners`. A name is short for a table."""
    if not isinstance(entry, dict):
        named = named_learner(entry)
        if isinstance(named, Function):
            entry = {"function": named.name}
        else:
            entry = {"algo": named.algo, "recipe": named.recipe or shared.recipe}
    if "function" in entry:
        return _function(entry, shared)
    return _algorithm(entry, shared, waits, settings_of)


def _function(entry: Mapping[str, Any], shared: Shared) -> PlannedLearner:
    """Check that the function can be imported, and that its settings can be stored."""
    known_keys("key of a learner with a function", entry, ("name", "function", "set", "steps"))
    function, own = str(entry["function"]), as_table(entry)
    Function(function).load()
    settings = {**shared.changes, **own}
    for key, value in settings.items():
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            raise ValueError(
                f"the setting {key} of {function} is stored as JSON, which has no dates, inf or "
                f"nan; give it as text, not {show(value)}"
            ) from None
    listed = ", ".join(f"{key}={json.dumps(value)}" for key, value in own.items())
    name = entry.get("name", f"{function} ({listed})" if own else function)
    budget = shared.budget(entry.get("steps")) or _OWN_BUDGET
    return PlannedLearner(name, budget, settings=settings or None, function=function)


def _algorithm(
    entry: Mapping[str, Any], shared: Shared, waits: bool, settings_of: _SettingsOf
) -> PlannedLearner:
    """Work out the budget of one of our algorithms, and its full settings for that budget."""
    from deferred_service.agents import rollout_steps

    known_keys("learner key", entry, ("name", "algo", "function", "recipe", "set", "steps"))
    algo: Any = entry.get("algo")
    recipe, own = entry.get("recipe", shared.recipe), as_table(entry)
    known = recipe_settings(algo, recipe, {}, waits)
    changes = {key: value for key, value in shared.changes.items() if key in known} | own
    usual = changes.get("steps", max(1, known["steps"] // (_QUICK_SHARE if shared.quick else 1)))
    budget = shared.budget(entry.get("steps", own.get("steps"))) or integer("steps", usual)
    settings = settings_of(algo, recipe, changes | {"steps": budget}, waits)
    rollout = rollout_steps(algo, settings)
    settings["steps"] = max(1, budget // rollout) * rollout  # rounded down, to keep the budget
    name = algo if recipe == "tuned" else f"{algo}-{encodable(Path(recipe).stem)}"
    return PlannedLearner(entry.get("name", name), budget, algo, settings)
