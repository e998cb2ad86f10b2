"""Calling a user's JAX function: on batches of one size, as it is compiled anew for each size.

An exact score asks for dozens of sizes. So a batch is cut into pieces of `_ROWS`, and the last one
is filled up with its own rows. That is right only where rows are answered one by one, so policies
that are being played, and may keep a memory for each row, never come here. Their batch is steady.

A function is known by its first answer. A single row is filled up to the size of that batch.
"""

import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from deferred_service.policies.libraries._library import Library
from deferred_service.policies.libraries._scipy import is_frozen, parameters_of, refrozen

_ROWS = 1_024  # as many as the probes, which are a score's first batch
# By the id of a function: its first batch's size, which it has compiled already.
_first_sizes: dict[int, int] = {}

_NNX_MODES = ("deterministic", "use_running_average")  # what `eval` of a flax module sets
_DISTRIBUTIONS = ("distrax.", "numpyro.", "tensorflow_probability.")

_Reply = tuple[Any, Any]  # an actor's answer, and its state


class Jax(Library):
    def owns(self, actor: Any) -> bool:
        nnx = sys.modules.get("flax.nnx")
        return nnx is not None and isinstance(getattr(actor, "__self__", actor), nnx.Module)

    @contextmanager
    def evaluation_mode(self, actor: Any) -> Iterator[None]:
        """Switch off dropout and BatchNorm's updates in a flax module."""
        parts = sys.modules["flax.nnx"].iter_graph(getattr(actor, "__self__", actor))
        modes = [
            (part, name, vars(part)[name])
            for _, part in parts
            for name in _NNX_MODES
            if name in getattr(part, "__dict__", ())
        ]
        try:
            for part, name, _ in modes:
                setattr(part, name, True)
            yield
        finally:
            for part, name, before in modes:
                setattr(part, name, before)

    def read(self, answer: Any, indices: bool) -> Any:
        if type(answer).__module__.startswith(_DISTRIBUTIONS):
            raise ValueError(
                f"the policy returns a {type(answer).__name__}, which this package cannot read; "
                "return its mean, or a SciPy distribution such as stats.norm(mean, std)"
            )
        return _to_numpy(answer)


def _is_jax(value: object) -> bool:
    return (jax := sys.modules.get("jax")) is not None and isinstance(value, jax.Array)


def _to_numpy(value: Any) -> Any:
    """Return a JAX array in NumPy, which has no bfloat16, and anything else as it is."""
    if not _is_jax(value):
        return value
    array = np.array(value)
    return array if array.dtype.kind in "iub" else array.astype(np.float64)


def in_pieces(actor: object, call: Callable[[Any], _Reply], seen: Any, known: bool) -> _Reply:
    """Return `call(seen)`, which runs JAX if that is `known`, or if `actor` has answered in JAX."""
    if not isinstance(seen, np.ndarray) or len(seen) in (0, _first_sizes.get(id(actor))):
        return call(seen)
    if id(actor) not in _first_sizes:
        answer, state = call(seen)
        if state is None and (known or any(map(_is_jax, _arrays_in(answer)))):
            with suppress(TypeError):  # what has no weak references is not remembered
                weakref.finalize(actor, _first_sizes.pop, id(actor), None)
                _first_sizes[id(actor)] = len(seen)
        return answer, state
    rows = _first_sizes[id(actor)] if len(seen) == 1 else _ROWS
    pieces = (seen[first : first + rows] for first in range(0, len(seen), rows))
    answers = [call(np.resize(piece, (rows, *seen.shape[1:])))[0] for piece in pieces]
    parts = zip(*map(_arrays_in, answers), strict=True)
    columns = [_joined(each, rows, len(seen)) for each in parts]
    if is_frozen(answers[0]):
        return refrozen(answers[0], columns), None
    # Any other answer, a torch distribution or a mistake, is left to the whole batch.
    return (columns[0], None) if _has_rows(answers[0], rows) else call(seen)


def _arrays_in(answer: Any) -> list[Any]:
    return parameters_of(answer) if is_frozen(answer) else [answer]


def _has_rows(value: Any, rows: int) -> bool:
    return (_is_jax(value) or isinstance(value, np.ndarray)) and value.shape[:1] == (rows,)


def _joined(parts: tuple[Any, ...], rows: int, count: int) -> Any:
    """A parameter without a row for each observation is the same in every piece."""
    if not _has_rows(parts[0], rows):
        return parts[0]
    return np.concatenate([_to_numpy(part) for part in parts])[:count]
