"""Batches of observations and actions under any wrappers: arrays, or dicts and tuples of them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from deferred_service._support import each_array, leaves, show
from deferred_service.envs._adapters import ROUNDING
from deferred_service.model import Array, Floats
from deferred_service.policies import to_numpy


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
