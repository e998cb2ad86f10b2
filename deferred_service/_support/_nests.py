"""Nests: arrays, or dicts and tuples of them, as observations and actions are under wrappers."""

from collections.abc import Callable
from typing import Any


def each_array(function: Callable[..., Any], *batches: Any) -> Any:
    first = batches[0]
    if isinstance(first, dict):
        if any(each.keys() != first.keys() for each in batches):
            raise ValueError("the keys of a dict differ from one step to another")
        return {key: each_array(function, *(each[key] for each in batches)) for key in first}
    if isinstance(first, tuple):
        return tuple(each_array(function, *parts) for parts in zip(*batches, strict=True))
    return function(*batches)


def leaves(batch: Any, path: tuple[Any, ...] = ()) -> dict[tuple[Any, ...], Any]:
    """Return the arrays of a batch in their order, each under the keys that lead to it."""
    if not isinstance(batch, dict | tuple):
        return {path: batch}
    parts = batch.items() if isinstance(batch, dict) else enumerate(batch)
    return {at: leaf for key, part in parts for at, leaf in leaves(part, (*path, key)).items()}
