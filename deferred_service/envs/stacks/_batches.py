"""Batches of observations and actions under any wrappers: arrays, or dicts and tuples of them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from deferred_service._support import show
from deferred_service.model import Array
from deferred_service.policies import to_numpy

ROUNDING = 2e-6  # of a column's range: a few float32 steps, through several wrappers


def each_array(function: Callable[..., Any], *batches: Any) -> Any:
    first = batches[0]
    if isinstance(first, dict):
        if any(each.keys() != first.keys() for each in batches):
            raise ValueError("the keys of a dict differ from one step to another")
        return {key: each_array(function, *(each[key] for each in batches)) for key in first}
    if isinstance(first, tuple):
        return tuple(each_array(function, *parts) for parts in zip(*batches, strict=True))
    return function(*batches)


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


def leaves(batch: Any, path: tuple[Any, ...] = ()) -> dict[tuple[Any, ...], Any]:
    """Return the arrays of a batch in their order, each under the keys that lead to it."""
    if not isinstance(batch, dict | tuple):
        return {path: batch}
    parts = batch.items() if isinstance(batch, dict) else enumerate(batch)
    return {at: leaf for key, part in parts for at, leaf in leaves(part, (*path, key)).items()}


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


def paired_columns(one: Any, other: Any) -> tuple[Array, Array] | None:
    """Return two batches as tables of the same columns; None if their keys or shapes differ."""
    first, second = leaves(one), leaves(other)
    if {at: a.shape for at, a in first.items()} != {at: b.shape for at, b in second.items()}:
        return None
    a, b = ([each[at].reshape(length(one), -1) for at in first] for each in (first, second))
    return np.hstack(a, dtype=np.float64), np.hstack(b, dtype=np.float64)


def rows_differ(one: Any, other: Any) -> Array:
    """Return for each row whether two batches differ by more than rounding."""
    if (tables := paired_columns(one, other)) is None:
        return np.ones(length(one), bool)
    a, b = tables
    return np.asarray(~(np.abs(a - b) <= ROUNDING * np.abs(a).max(axis=0)).all(axis=1))
