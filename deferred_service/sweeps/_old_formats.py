"""Going on with a sweep that an earlier release began.

Releases before format 4 read a command otherwise. The sweep's `steps` went before a learner's own,
`recipe` did not show in a plain name, functions had no settings, and the tuned recipes were the
same for every budget. Of a user's code, their results hold only a digest of the function's lines.
"""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from deferred_service._support import Notice, limits, text_digest
from deferred_service.runs import Function
from deferred_service.sweeps._files import Result
from deferred_service.sweeps._learners import Shared, learner_of, recipe_settings
from deferred_service.sweeps._plan import Job, Key, PlannedLearner

LAST_OLD_FORMAT = 3
# Where a tuned recipe for one slot of waiting has changed since: the values that it had.
_EARLIER = {"sac": {"learning_rate": 6e-3, "ent_coef": 0.003}}


def earlier_learners(
    entries: Sequence[Any], shared: Shared, by_waits: Mapping[bool, Sequence[PlannedLearner]]
) -> dict[tuple[str, bool], PlannedLearner]:
    """Return what those releases made of each entry, by the key of the learner that it is now."""
    found = {}
    for waits, learners in by_waits.items():
        if shared.changes and not any(each.algo for each in learners):
            continue  # they refused a `set` that none of our algorithms took
        for entry, learner in zip(entries, learners, strict=True):
            changes = shared.changes if learner.algo else {}
            then = replace(shared, one_budget=True, changes=changes)
            with suppress(ValueError):  # they could not have had it
                old = learner_of(entry, then, waits, _earlier_settings)
                name = entry if isinstance(entry, str) else old.name
                found[learner.name, waits] = replace(old, name=name)
    return found


def _earlier_settings(algo: str, recipe: str, changes: dict[str, Any], waits: bool) -> Any:
    """No [[smaller]] table applies to the largest budget. The caller then sets the true one."""
    if recipe == "tuned":
        values = {} if waits else _EARLIER.get(algo, {})
        changes = {**values, **changes, "steps": limits.MAX_STEPS}
    return recipe_settings(algo, recipe, changes, waits, earlier=True)


def before_retuning(
    entries: Sequence[Any], shared: Shared
) -> dict[tuple[str, bool], PlannedLearner]:
    """Return what the earlier recipes for longer waits made of each entry, in format 4."""
    found = {}
    for entry in entries:
        with suppress(ValueError):  # they could not have had it
            old = learner_of(entry, shared, True, partial(recipe_settings, earlier=True))
            found[old.name, True] = old
    return found


def is_misnamed(learner: PlannedLearner) -> bool:
    """Return whether this is a stock recipe under the plain name, which `--recipe stock` gave."""
    return learner.name == learner.algo and not (learner.settings or {}).get("for_learning")


def source_digest(function: Callable[..., Any]) -> str | None:
    """Return the digest of the function's own lines. New results hold it too, to be compared."""
    try:
        return text_digest(inspect.getsource(function).encode())
    except (OSError, TypeError, ValueError, SyntaxError):
        return None


def with_other_source(
    function: str, runs: Sequence[Job], done: Mapping[Key, Result], *, warn: bool
) -> list[Job]:
    """Return the old runs whose function has been edited. If none, warn that its modules may be."""
    old = [job for job in runs if done[job.key].code is None]
    source = source_digest(Function(function).load()) if old else None
    edited = [job for job in old if source and done[job.key].source not in (None, source)]
    if old and warn and not edited:
        warnings.warn(
            f"{len(old)} run(s) of {old[0].learner.name} are from an earlier release, which kept "
            "no record of its modules; if you have edited those since, choose another folder",
            Notice,
            stacklevel=3,
        )
    return edited
