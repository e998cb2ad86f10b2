"""What asking a policy must know of the library that it is written in.

A policy that needs a library has imported it. So the subclasses look for theirs in `sys.modules`,
and never import it.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from deferred_service.model import Array, Floats
from deferred_service.policies._distributions import Distribution, NotExact


class LibraryDistribution(NamedTuple):
    """The distribution that an actor returned. Both functions take it, and the number of rows.

    `sample` also takes a generator, or None for the library's global one. A distribution without a
    batch serves every row, with a draw of its own for each. `convert` may raise `NotExact`.
    """

    returned: Any
    sample: Callable[[Any, int, np.random.Generator | None], Array]
    convert: Callable[[Any, int], Distribution]


class Library:
    """The defaults suit a function of NumPy arrays. A subclass overrides what differs."""

    # Whether its actors surely have no hidden memory, and no noise but `training_distribution`.
    known_noise = False

    def owns(self, actor: Any) -> bool:
        """Return whether `actor` is a model of this library, or a method of one."""
        return False

    def evaluation_mode(self, actor: Any) -> AbstractContextManager[None]:
        """Switch off dropout and its like while the actor is asked, and then leave it as it was."""
        return nullcontext()

    def call(self, function: Any, observations: Any) -> Any:
        """Call an actor that has no `predict` on NumPy observations."""
        return function(observations)

    def precision(self, actor: Any) -> float:
        """Return the relative spacing of the actor's floats, or 0 if it is not known."""
        return 0.0

    def read(self, answer: Any, indices: bool) -> Any:
        """Return this library's array in NumPy, and its distribution as a `LibraryDistribution`.

        Any other answer stays as it is. `indices` says whether the actions are discrete.
        """
        return answer

    def explored(self, actor: Any, actions: Array, generator: np.random.Generator | None) -> Array:
        """Add the noise of training that `predict(deterministic=False)` leaves out."""
        return actions

    def training_distribution(self, actor: Any, observations: Any, greedy: Array) -> Distribution:
        """Return that of the actions in training, if `known_noise`. `greedy` have no noise."""
        raise NotImplementedError

    def refuse_held_noise(self, actor: Any) -> None:
        """Refuse a model whose noise has memory, which its `predict` does not play."""


def as_column(parameter: Any, count: int) -> Floats:
    """Return a distribution's parameter as one number for each of `count` observations."""
    values = np.asarray(parameter, np.float64)
    if values.shape in ((), (1,), (count,), (count, 1)):
        return np.broadcast_to(values.ravel(), count)
    if len(values) == count and values.shape[1:] != (count,):
        raise NotExact(f"the noise is on an action of shape {values.shape[1:]}, not one number")
    raise ValueError(
        f"the distribution must have shape ({count}, 1) or ({count},) for {count} "
        f"observations, got {values.shape}"
    )
