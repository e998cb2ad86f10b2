"""From what a learner hands over to raw observations, fractions and plain arrays."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from deferred_service._support import each_array, show
from deferred_service.envs.stacks import snapshot
from deferred_service.evaluation.truth._frozen import Frozen
from deferred_service.model import Array, Floats, Ints, as_numbers
from deferred_service.policies import NotDifferentiable, draw, is_sb3, to_numpy

_DRAWS = 4_096  # of the actor, which show how far its noise reaches: about 3.7 deviations
_BEYOND = 0.25  # of their range, by which a later draw may lie further out: 5.5 deviations in all
_LEFT_OUT = 0.25  # of the rows, at most: a new normaliser moves fast, and its first rows are lost


class UnknownRows(ValueError):
    """Too many observations stand for no state."""


def known_rows(problems: list[str], notes: list[str] | None) -> Ints:
    """Return the rows without a problem. With `notes` to say so, a few may be left out."""
    wrong = np.flatnonzero(problems)
    if len(wrong) and (notes is None or len(wrong) > _LEFT_OUT * len(problems)):
        share = f"{len(wrong):,} of {len(problems):,} rows cannot be used"
        raise UnknownRows(f"{share}: the observation in row {wrong[0]} {problems[wrong[0]]}")
    if len(wrong) and notes is not None:
        # Without a count the text stays the same, so that a training loop shows it only once.
        problem = problems[wrong[0]]
        notes.append(f"some rows are left out, under a quarter, as their observation {problem}")
    return np.delete(np.arange(len(problems)), wrong)


def fractions_of(frozen: Frozen, raw: Floats, actions: Any, single: bool) -> Floats:
    """Return the fractions `(n, H)` that the environment makes of the learner's actions."""
    view, space = frozen.view, frozen.view.action_space
    given = snapshot(actions)
    if single:
        given = each_array(lambda each: each[None], given)
    read = view.read(given, len(raw))
    if isinstance(space, Box):
        if not np.array_equal(inside := read.clip(space.low, space.high), read):
            _require_own_noise(frozen, raw, read, inside)
        read = inside if is_sb3(frozen.actor) else read
    return view.act(read, len(raw)).clip(0, 1)


def _require_own_noise(frozen: Frozen, raw: Floats, actions: Array, inside: Array) -> None:
    """A rollout holds draws from before they were clipped. Any other stray action is a mistake."""
    strays = np.flatnonzero((actions != inside).reshape(len(raw), -1).any(axis=1))
    question = frozen.question(np.resize(raw[strays], (max(_DRAWS, len(strays)), raw.shape[1])))
    try:  # a model's `predict` would clip them
        own = frozen.tracer.draw(question.observations, question.count, 0).outputs
    except NotDifferentiable:
        own = draw(frozen.actor, question, frozen.view.read).actions
    slack = _BEYOND * np.ptp(own) + np.spacing(np.float32(np.abs(own).max())) * _DRAWS
    far = (actions != inside) & ((actions < own.min() - slack) | (actions > own.max() + slack))
    if far.any():
        place = tuple(np.argwhere(far)[0])
        raise ValueError(
            f"the action {actions[place]:g} in row {place[0]} is outside "
            f"{frozen.view.action_space}, by more than the actor's noise explains; pass actions as "
            "you give them to env.step, clipped if need be"
        )


def column_of(name: str, given: Any, count: int) -> Floats:
    """Return a learner's number for each of `count` rows."""
    numbers = as_numbers(to_numpy(given))
    if numbers is None or numbers.shape not in ((count,), (count, 1), () if count == 1 else None):
        got = show(given) if numbers is None else f"shape {numbers.shape}"
        raise ValueError(f"{name} must have shape ({count},), one for each observation, got {got}")
    return finite(name, numbers.astype(np.float64).ravel())


def finite(name: str, numbers: Floats) -> Floats:
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be finite, got {numbers[~np.isfinite(numbers)][0]}")
    return numbers
