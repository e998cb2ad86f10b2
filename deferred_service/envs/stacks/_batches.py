"""Batches of observations and actions under any wrappers: arrays, or dicts and tuples of them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from deferred_service._support import show
from deferred_service.model import Array, as_numbers
from deferred_service.policies import to_numpy

ROUNDING = 2e-6  # of a column's range: a few float32 steps, through several wrappers
_SPREADS = (0.5, 2.0, 8.0)  # of trial actions in an unbounded space: fractions, ±1 and logits
_AT_AN_END = 0.05  # the share of trial actions at each end of a bounded space


def each_array(function: Callable[..., Any], *batches: Any) -> Any:
    first = batches[0]
    if isinstance(first, dict):
        return {key: each_array(function, *(each[key] for each in batches)) for key in first}
    if isinstance(first, tuple):
        return tuple(each_array(function, *parts) for parts in zip(*batches, strict=True))
    return function(*batches)


def _arrays(batch: Any) -> list[Array]:
    found: list[Array] = []
    each_array(found.append, batch)
    return found


def snapshot(value: Any) -> Any:
    """Return a copy in NumPy. Wrappers reuse their buffers, and write into what they are given."""
    return each_array(lambda array: np.array(to_numpy(array)), value)


def take(batch: Any, rows: Any) -> Any:
    return each_array(lambda array: array[rows].copy(), batch)


def length(batch: Any) -> int:
    return len(_arrays(batch)[0])


def stacked(rows: Sequence[Any]) -> Any:
    return each_array(lambda *arrays: np.array(arrays), *rows)


def joined(batches: Sequence[Any]) -> Any:
    return each_array(lambda *arrays: np.concatenate(arrays), *batches)


def rows_differ(one: Any, other: Any) -> Array:
    """Return for each row whether two batches differ by more than rounding."""

    def differ(a: Array, b: Array) -> Array:
        if a.shape != b.shape:
            return np.ones(len(a), bool)
        a, b = (each.reshape(len(each), -1).astype(np.float64) for each in (a, b))
        return np.asarray(~(np.abs(a - b) <= ROUNDING * np.abs(a).max(axis=0)).all(axis=1))

    return np.asarray(np.any(_arrays(each_array(differ, one, other)), axis=0))


def whole_range(space: Any) -> tuple[Any, Any] | None:
    """Return the least and the greatest action of a space of whole numbers; None for real ones."""
    if isinstance(space, spaces.Discrete):
        return space.start, space.start + space.n - 1
    if isinstance(space, spaces.MultiDiscrete):
        return space.start, space.start + space.nvec - 1
    if isinstance(space, spaces.MultiBinary):
        return 0, 1
    if not isinstance(space, spaces.Box):
        raise ValueError(f"actions must be numbers or arrays of them, and these are in {space}")
    return None if np.issubdtype(space.dtype, np.floating) else (space.low, space.high)


def trial_actions(space: Any, count: int, generator: np.random.Generator) -> Array:
    """Return random actions that cover a space, its ends too."""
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
    """Return `count` actions for `space`, checked: in float64, or as whole numbers."""
    if (given := as_numbers(actions)) is None:
        raise ValueError(f"actions must be numbers for {space}, got {show(actions)}")
    shape, whole = (count, *space.shape), whole_range(space)
    single = np.prod(space.shape) == 1 and given.shape in ((count,), (count, 1))
    if given.shape != shape and not single:
        hint = "; of Q-values, return the argmax" if isinstance(space, spaces.Discrete) else ""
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
