"""A sweep's learner, from its name or its table."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from deferred_service._support import encodable, import_object, integer, known_keys, limits, show
from deferred_service.experiments._names import split_learner
from deferred_service.experiments.sweep._plan import Learner

_OWN_BUDGET = 1_000_000
_QUICK_SHARE = 3  # of each recipe's budget, one part in so many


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


def learner_of(entry: Any, shared: Shared, waits: bool, earlier: bool = False) -> Learner:
    if not isinstance(entry, dict):
        if isinstance(entry, str) and ":" in entry:
            entry = {"function": entry}
        else:
            algo, recipe = split_learner(entry)
            name = {"name": entry} if earlier else {}
            entry = name | {"algo": algo} | ({"recipe": recipe} if recipe else {})
    if "function" in entry:
        return _function(entry, replace(shared, changes={}) if earlier else shared)
    return _algorithm(entry, shared, waits, earlier)


def earlier_learner(entry: Any, shared: Shared, waits: bool) -> Learner | None:
    """Return what sweeps before format 4 hold for the entry, if they could have it.

    There, the sweep's `steps` went before a learner's own, `recipe` did not show in a plain name,
    functions had no settings, and recipes were the same for every budget.
    """
    try:
        return learner_of(entry, replace(shared, one_budget=True), waits, earlier=True)
    except ValueError:
        return None


def _function(entry: Mapping[str, Any], shared: Shared) -> Learner:
    known_keys("key of a learner with a function", entry, ("name", "function", "set", "steps"))
    function, own = str(entry["function"]), as_table(entry)
    if not callable(import_object(function)):
        raise ValueError(f"the learner {function} is not a function")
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
    return Learner(name, budget, settings=settings or None, function=function)


def _algorithm(entry: Mapping[str, Any], shared: Shared, waits: bool, earlier: bool) -> Learner:
    from deferred_service.agents import resolve, rollout_steps

    known_keys("learner key", entry, ("name", "algo", "function", "recipe", "set", "steps"))
    algo: Any = entry.get("algo")
    recipe, own = entry.get("recipe", shared.recipe), as_table(entry)
    known = resolve(algo, recipe, {}, waits)
    changes = {key: value for key, value in shared.changes.items() if key in known} | own
    usual = changes.get("steps", max(1, known["steps"] // (_QUICK_SHARE if shared.quick else 1)))
    budget = shared.budget(entry.get("steps", own.get("steps"))) or integer("steps", usual)
    settings = resolve(algo, recipe, changes | {"steps": budget}, waits, earlier=earlier)
    rollout = rollout_steps(algo, settings)
    settings["steps"] = max(1, budget // rollout) * rollout  # rounded down, to keep the budget
    name = algo if recipe == "tuned" else f"{algo}-{encodable(Path(recipe).stem)}"
    return Learner(entry.get("name", name), budget, algo, settings)
