"""Actions in any space that wrappers may offer: making some up, and checking those of an actor."""

from typing import Any

import numpy as np
from gymnasium import spaces

from deferred_service._support import leaves, show
from deferred_service.envs.stacks._batches import each_space, has_parts
from deferred_service.model import Array, as_numbers
from deferred_service.policies import to_numpy

_SPREADS = (0.5, 2.0, 8.0)  # of trial actions in an unbounded space: fractions, ±1 and logits
_AT_AN_END = 0.05  # the share of trial actions at each end of a bounded space


def whole_range(space: Any) -> tuple[Any, Any] | None:
    """Return the least and the greatest action of a space of whole numbers; None for any other."""
    if isinstance(space, spaces.Discrete):
        return space.start, space.start + space.n - 1
    if isinstance(space, spaces.MultiDiscrete):
        return space.start, space.start + space.nvec - 1
    if isinstance(space, spaces.MultiBinary):
        return 0, 1
    if has_parts(space):
        return None
    if not isinstance(space, spaces.Box):
        raise ValueError(
            f"actions must be numbers or arrays of them, but the action space is {space}"
        )
    return None if np.issubdtype(space.dtype, np.floating) else (space.low, space.high)


def trial_actions(space: Any, count: int, generator: np.random.Generator) -> Any:
    """Return random actions that cover a space, its ends too."""
    if has_parts(space):
        return each_space(lambda part: trial_actions(part, count, generator), space)
    if whole := whole_range(space):
        shape = count, *space.shape
        return np.asarray(generator.integers(*whole, shape, endpoint=True), space.dtype)
    shape, low, high = (count, *space.shape), space.low.astype(float), space.high.astype(float)
    if space.is_bounded():
        share = generator.uniform(-_AT_AN_END, 1 + _AT_AN_END, shape)
        actions = low + share * (high - low)
    else:
        actions = generator.normal(0, generator.choice(_SPREADS, shape))
    return np.asarray(actions.clip(low, high), space.dtype)


def read_actions(space: Any, actions: Any, count: int) -> Array:
    """Return `count` actions for `space`, checked: in float64, or as whole numbers.

    The parts of a dict or a tuple stand side by side in one array, which `in_parts` splits again.
    """
    if has_parts(space):
        parts = each_space(lambda s, a: read_actions(s, to_numpy(a), count), space, actions)
        return np.hstack([each.reshape(count, -1) for each in leaves(parts).values()])
    if (given := as_numbers(actions)) is None:
        raise ValueError(f"actions must be numbers for {space}, got {show(actions)}")
    shape, whole = (count, *space.shape), whole_range(space)
    single = np.prod(space.shape) == 1 and given.shape in ((count,), (count, 1))
    if given.shape != shape and not single:
        hint = "; for Q-values, return the argmax" if isinstance(space, spaces.Discrete) else ""
        raise ValueError(f"actions for {space} must have shape {shape}, got {given.shape}{hint}")
    values = given.reshape(shape).astype(np.float64)
    valid = np.isfinite(values)
    if whole:
        valid &= (values == values.round()) & (values >= whole[0]) & (values <= whole[1])
    if not valid.all():
        place = tuple(np.argwhere(~valid)[0])
        kind = f"in {space}" if whole else "finite numbers"
        raise ValueError(f"actions must be {kind}, got {values[place]} in row {place[0]}")
    return values.astype(space.dtype) if whole else values


def in_parts(space: Any, actions: Array) -> Any:
    """Return what `read_actions` gave as the dict or the tuple that `space` has, if it has one."""
    if not has_parts(space):
        return actions
    columns = iter(actions.T)

    def next_part(part: Any) -> Array:
        own = [next(columns) for _ in range(int(np.prod(part.shape)))]
        return np.column_stack(own).reshape(-1, *part.shape)

    return each_space(next_part, space)
