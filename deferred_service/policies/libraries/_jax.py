"""Calling and differentiating a user's JAX function.

It is compiled anew for each size of batch, and an exact score asks for dozens of sizes. So a batch
is cut into pieces of `_ROWS`, and the last one is filled up with its own rows. That is right only
where rows are answered one by one, so policies that are being played, and may keep a memory for
each row, never come here. Their batch is steady.

A function is known by its first answer. A single row is filled up to the size of that batch.
"""

import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

import numpy as np

from deferred_service._support import each_array, leaves
from deferred_service.model import Array, Floats
from deferred_service.policies.libraries._library import Library, as_column
from deferred_service.policies.libraries._scipy import (
    frozen_distribution,
    is_frozen,
    parameters_of,
    refrozen,
)
from deferred_service.policies.libraries._tracer import (
    Maker,
    NotDifferentiable,
    Traced,
    Tracer,
    joined,
)

_ROWS = 1_024  # as many as the probes, which are a score's first batch
# By the id of a function: its first batch's size, which it has compiled already.
_first_sizes: dict[int, int] = {}

_NNX_MODES = ("deterministic", "use_running_average")  # what `eval` of a flax module sets
_DISTRIBUTIONS = ("distrax.", "numpyro.", "tensorflow_probability.")
_STEP = 1e-7  # of an argument, in float64. A forward difference is then right to about that share.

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


class JaxActor:
    """A function with its parameters as they are now: an actor that `as_policy` takes."""

    def __init__(self, function: Callable[[Any, Any], Any], params: Any) -> None:
        if (jax := sys.modules.get("jax")) is None or not callable(function):
            raise ValueError("params= is for a JAX function actor(params, observations)")
        self.function, self.params = function, jax.tree.map(jax.numpy.array, params)

    def __call__(self, seen: Any) -> Any:
        return self.function(self.params, seen)


@lru_cache(maxsize=4)  # so that a training loop compiles its actor once
def _compiled(function: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    """Return the actor's arrays as a function, and the slopes of their weighted sum as another."""
    jax = sys.modules["jax"]

    def arrays(params: Any, seen: Any) -> Any:
        answer = function(params, seen)
        return tuple(parameters_of(answer)) if is_frozen(answer) else answer

    def weighted(params: Any, seen: Any, weights: Any) -> Any:
        outputs = leaves(arrays(params, seen))
        return sum((each * outputs[at]).sum() for at, each in leaves(weights).items())

    return jax.jit(arrays), jax.jit(jax.grad(weighted, (0, 1), allow_int=True))


class JaxTracer(Tracer):
    """Differentiates a function `actor(params, observations)`.

    With noise it returns a frozen distribution of SciPy's. JAX traces that distribution's
    arguments, and differences give the slopes of a quantile, a log-probability or the entropy.
    """

    def __init__(self, actor: JaxActor, example: Any) -> None:
        """Ask the actor once, to see what it answers with and which parameters that depends on."""
        self._jax, self._params, self._frozen = sys.modules["jax"], actor.params, actor(example)
        self._arrays, self._slopes = _compiled(actor.function)
        parts, self._tree = self._jax.tree.flatten(actor.params)
        self.shapes = [each.shape for each in parts]
        self.smooth = not (is_frozen(self._frozen) and hasattr(self._frozen.dist, "pmf"))
        try:
            outputs, back = self._trace(example, through=False)
            noise = np.random.default_rng(0)
            slopes = back(each_array(lambda each: noise.normal(size=each.shape), outputs))[0]
        except (TypeError, ValueError) as error:  # JAX's own errors are among these
            raise NotDifferentiable(
                "JAX cannot trace the actor; keep its arrays in jax.numpy, also inside a "
                f"distribution, as in stats.norm(mean, std) ({str(error).splitlines()[0]})"
            ) from error
        if not slopes.any():
            raise NotDifferentiable("the actor's answer has no slope in params, as after argmax")
        moves = [bool(each.any()) for each in self._split(slopes)]
        self.moving = np.repeat(moves, [each.size for each in parts])

    def _trace(self, seen: Any, through: bool) -> Traced:
        """Trace the action, or the arguments of its distribution."""

        def back(weights: Any) -> tuple[Floats, Floats | None]:
            in_params, in_seen = self._slopes(self._params, seen, self._fitted(weights, outputs))
            tables = [
                _real(leaves(in_seen)[at]).reshape(len(x), -1) for at, x in leaves(seen).items()
            ]
            vector = joined([_real(each) for each in self._jax.tree.leaves(in_params)])
            return vector, np.hstack(tables) if through else None

        outputs = each_array(np.asarray, self._arrays(self._params, seen))
        return Traced(outputs, back)

    def _fitted(self, weights: Any, outputs: Any) -> Any:
        """An action `(n,)` may have weights `(n, 1)`. Others broadcast as they are."""
        if is_frozen(self._frozen):
            return weights
        return each_array(lambda output, weight: weight.reshape(output.shape), outputs, weights)

    def _figure(
        self, figure: Callable[[Any], Any], seen: Any, through: bool, sums: int = 0
    ) -> Traced:
        """Trace a `figure` of each entry's distribution, or its sum for each of `sums` rows."""
        traced = self._trace(seen, through)
        arguments = [np.asarray(each, np.float64) for each in traced.outputs]
        values = figure(refrozen(self._frozen, arguments))

        def slope(place: int) -> Floats:
            moved, step = list(arguments), _STEP * (np.abs(arguments[place]) + _STEP**0.5)
            moved[place] = arguments[place] + step
            change = (figure(refrozen(self._frozen, moved)) - values) / step
            return np.where(np.isfinite(change), change, 0.0)  # as for a count, which is not traced

        def back(weights: Floats) -> tuple[Floats, Floats | None]:
            shape = (-1, *[1] * (values.ndim - 1)) if sums else values.shape
            weights = weights.reshape(shape)
            return traced.back(tuple(weights * slope(k) for k in range(len(arguments))))

        if not sums:
            return Traced(values, back)
        by_row = values.reshape(sums, -1).sum(axis=1) if values.size > 1 else values.repeat(sums)
        return Traced(by_row, back)

    def draw(self, seen: Any, count: int, seed: int, *, through: bool = False) -> Traced:
        if not is_frozen(self._frozen):
            return self._trace(seen, through)
        levels = np.random.default_rng(seed).random(self._action_shape(count))
        return self._figure(lambda frozen: frozen.ppf(levels), seen, through)

    def _action_shape(self, count: int) -> tuple[int, ...]:
        return count, *np.broadcast_shapes(*map(np.shape, parameters_of(self._frozen)))[1:]

    def log_probability(self, seen: Any, actions: Array) -> Traced:
        given = actions.reshape(self._action_shape(len(actions)))
        return self._figure(lambda frozen: frozen.logpmf(given), seen, False, len(actions))

    def entropy(self, seen: Any, count: int, *, through: bool = False) -> Traced:
        if not is_frozen(self._frozen):
            raise ValueError("an entropy bonus needs an actor that returns its distribution")
        return self._figure(lambda frozen: np.asarray(frozen.entropy()), seen, through, count)

    def distribution(self, seen: Any, count: int) -> tuple[Traced, Maker]:
        outputs, back = self._trace(seen, through=False)
        shapes = [each.shape if each.size == count else (count,) for each in outputs]
        traced = Traced(
            tuple(as_column(each, count) for each in outputs),
            lambda weights: back(tuple(map(np.reshape, weights, shapes))),
        )
        return traced, lambda columns: frozen_distribution(refrozen(self._frozen, columns), count)

    def shaped(self, vector: Floats) -> Any:
        return self._tree.unflatten(map(self._jax.numpy.asarray, self._split(vector)))

    def _parts(self, gradient: Any) -> list[Any]:
        parts, tree = self._jax.tree.flatten(gradient)
        if tree != self._tree:
            raise ValueError(f"the gradient must be a tree like params, {self._tree}; got {tree}")
        return [_real(each) for each in parts]


def _real(slope: Any) -> Floats:
    """JAX gives the slope in an integer a type without values."""
    array = np.asarray(slope)
    return np.zeros(array.shape) if array.dtype.itemsize == 0 else array.astype(np.float64)
