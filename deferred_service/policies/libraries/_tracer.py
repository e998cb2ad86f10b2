"""What a true gradient must ask of an actor. Each answer is a vector-Jacobian product."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from deferred_service._support import show
from deferred_service.model import Array, Floats
from deferred_service.policies._distributions import Distribution
from deferred_service.policies.libraries._torch_distributions import to_numpy

Maker = Callable[[list[Floats]], Distribution]  # from its parameters, a column each


class NotDifferentiable(ValueError):
    """The one argument says why, and gives the way out."""

    def __str__(self) -> str:
        return f"there is no true gradient: {self.args[0]}"


class Traced(NamedTuple):
    """Outputs of an actor, and the way back from weights on them, which have the same form.

    `back` returns the slopes of `Σ weights·outputs`: in the parameters, as one vector, and in the
    observations, as a table, if they were traced too.
    """

    outputs: Any
    back: Callable[[Any], tuple[Floats, Floats | None]]


class Tracer(ABC):
    """An actor as a function of its parameters. `seen` is a batch of `count` observations."""

    shapes: list[tuple[int, ...]]  # of the parameters
    moving: Array  # for each number in them, whether the action depends on it
    smooth: bool  # whether a draw is a smooth function of the parameters, given its noise
    clip: tuple[Any, Any] = (-np.inf, np.inf)  # what the library does to a draw before the step

    @abstractmethod
    def draw(self, seen: Any, count: int, seed: int, *, through: bool = False) -> Traced:
        """Trace drawn actions, if `smooth`. `through` traces the observations too."""

    def steady_draw(self, seen: Any, count: int) -> Traced:
        """Trace, through the observations, a draw whose noise is the same whatever they are."""
        return self.draw(seen, count, 0, through=True)

    @abstractmethod
    def log_probability(self, seen: Any, actions: Array) -> Traced:
        """Trace that of each row's action."""

    @abstractmethod
    def entropy(self, seen: Any, count: int, *, through: bool = False) -> Traced:
        """Trace that of each row's distribution."""

    @abstractmethod
    def distribution(self, seen: Any, count: int) -> tuple[Traced, Maker]:
        """Trace a continuous distribution's parameters, a column each. Also return its maker."""

    @abstractmethod
    def shaped(self, vector: Floats) -> Any:
        """Return a vector in the form of the parameters."""

    @abstractmethod
    def _parts(self, gradient: Any) -> list[Any]:
        """Return the arrays of a user's gradient, in the order of the parameters."""

    def vector(self, gradient: Any) -> Floats:
        """Undo `shaped` for a user's gradient, in which None stands for zeros."""
        parts = [to_numpy(each) for each in self._parts(gradient)]
        pairs = list(zip(parts, self.shapes, strict=False))
        fits = all(part is None or np.shape(part) == shape for part, shape in pairs)
        if not fits or len(parts) != len(self.shapes):
            given = [None if part is None else np.shape(part) for part in parts]
            raise ValueError(
                f"the gradient must have the form of truth.gradient(): {len(self.shapes)} parts "
                f"of shapes {show(self.shapes)}; got {len(parts)} of shapes {show(given)}"
            )
        if all(part is None for part in parts):
            raise ValueError("every part of the gradient is None; take it after backward()")
        return joined([np.zeros(shape) if part is None else part for part, shape in pairs])

    def _split(self, vector: Floats) -> list[Floats]:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes])
        parts = np.split(vector, ends[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]


def joined(parts: list[Any]) -> Floats:
    return np.concatenate([np.asarray(each, np.float64).ravel() for each in parts])
