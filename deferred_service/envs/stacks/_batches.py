"""Batches of observations and actions under any wrappers: arrays, or dicts and tuples of them.

Actions may be in any space that wrappers offer. A trial makes some up, and an actor's are checked.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from deferred_service._support import each_array, leaves, show
from deferred_service.envs._adapters import ROUNDING
from deferred_service.model import Array, Floats, as_numbers
from deferred_service.policies import to_numpy

_SPREADS = (0.5, 2.0, 8.0)  # of trial actions in an unbounded space: fractions, ±1 and logits
_AT_AN_END = 0.05  # the share of trial actions at each end of a bounded space


def has_parts(space: Any) -> bool:
    return isinstance(space, spaces.Dict | spaces.Tuple)


def each_space(function: Callable[..., Any], space: Any, *batches: Any) -> Any:
    """As `each_array`, but with the keys of `space`, in its order. `function` gets it first."""
    if not has_parts(space):
        return function(space, *batches)
    keyed = isinstance(space, spaces.Dict)
    subspaces = space.spaces if keyed else dict(enumerate(space.spaces))
    try:
        parts = {key: [each[key] for each in batches] for key in subspaces}
    except (LookupError, TypeError):
        raise ValueError(f"{show(batches[0])} lacks the parts of {space}") from None
    mapped = {key: each_space(function, subspaces[key], *parts[key]) for key in parts}
    return mapped if keyed else tuple(mapped.values())


def as_declared(space: Any, batch: Any) -> Any:
    """Return a batch with the keys, the shapes and the types that a space declares for one row."""
    return each_space(lambda s, a: np.asarray(a, s.dtype).reshape(-1, *s.shape), space, batch)


def snapshot(value: Any) -> Any:
    """Return a copy in NumPy. Wrappers reuse their buffers, and write into what they are given."""
    return each_array(lambda array: np.array(to_numpy(array)), value)


def take(batch: Any, rows: Any) -> Any:
    return each_array(lambda array: array[rows].copy(), batch)


def length(batch: Any) -> int:
    return len(next(iter(leaves(batch).values())))


def stacked(rows: Sequence[Any]) -> Any:
    return each_array(lambda *arrays: np.array(arrays), *rows)


def joined(batches: Sequence[Any]) -> Any:
    return each_array(lambda *arrays: np.concatenate(arrays), *batches)


def as_columns(batch: Any) -> Floats:
    """Return a batch as one table of numbers."""
    return np.hstack([each.reshape(len(each), -1) for each in leaves(batch).values()], dtype=float)


def paired_columns(one: Any, other: Any) -> tuple[Array, Array] | None:
    """Return two batches as tables of the same columns; None if their keys or shapes differ."""
    first, second = leaves(one), leaves(other)
    if {at: a.shape for at, a in first.items()} != {at: b.shape for at, b in second.items()}:
        return None
    return as_columns(one), as_columns(tuple(second[at] for at in first))


def rows_differ(one: Any, other: Any) -> Array:
    """Return for each row whether two batches differ by more than rounding."""
    if (tables := paired_columns(one, other)) is None:
        return np.ones(length(one), bool)
    a, b = tables
    return np.asarray(~(np.abs(a - b) <= ROUNDING * np.abs(a).max(axis=0)).all(axis=1))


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
