"""Random arrivals.

Each slot takes one uniform number for its arrival type, after one for its phase if there are
several phases. Both classes keep to this, so the same generator gives the same demand in a single
environment, a vector environment and a rollout. The rule is part of `DeferredService-v0`.
"""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from deferred_service.model._law import Law
from deferred_service.model._types import Floats, Ints

_BLOCK = 512  # numbers drawn ahead from one generator


def _edges(probabilities: Floats) -> Floats:
    """Split [0, 1) so that outcome `k` has `k` edges at or below its uniform number."""
    edges = probabilities.cumsum(axis=-1)
    result: Floats = (edges / edges[..., -1:])[..., :-1]
    return result


def _tables(law: Law) -> tuple[Floats, Floats, Floats]:
    types = np.column_stack([law.idle, law.p])
    return _edges(law.stationary), _edges(law.transition), _edges(types)


class Arrivals:
    """One run of arrivals, in plain Python numbers."""

    def __init__(self, law: Law, generator: np.random.Generator) -> None:
        self.generator = generator
        self.phase = 0
        self._first, self._moves, self._types = (table.tolist() for table in _tables(law))
        self._ahead: list[float] = []

    def draw(self, restart: bool = False) -> int:
        """Move `phase` on, or draw it from its stationary law, and return the arrival type."""
        ahead = self._ahead
        if not ahead:
            ahead = self._ahead = self.generator.random(_BLOCK)[::-1].tolist()
        if self._first:
            edges = self._first if restart else self._moves[self.phase]
            self.phase = bisect_right(edges, ahead.pop())
        return bisect_right(self._types[self.phase], ahead.pop())


class BatchArrivals:
    """`count` runs of arrivals, from one generator for all or from one each."""

    def __init__(self, law: Law, count: int, generators: Sequence[np.random.Generator]) -> None:
        self.generators = list(generators)
        self.phase: Ints = np.zeros(count, np.intp)
        self._first, self._moves, self._types = _tables(law)
        self._ahead = np.empty((0, count))

    def _uniform(self) -> Floats:
        if len(self.generators) == 1:
            return self.generators[0].random(len(self.phase))
        if not len(self._ahead):
            self._ahead = np.column_stack([each.random(_BLOCK) for each in self.generators])
        numbers: Floats = self._ahead[0]
        self._ahead = self._ahead[1:]
        return numbers

    def draw(self, restart: bool = False) -> Ints:
        """Move `phase` on, or draw it from its stationary law, and return the arrival types."""
        if not len(self._first):
            return _pick(self._types[0], self._uniform())
        edges = self._first if restart else self._moves[self.phase]
        self.phase = _pick(edges, self._uniform())
        return _pick(self._types[self.phase], self._uniform())


def _pick(edges: Floats, uniform: Floats) -> Ints:
    if edges.shape[-1] == 1:
        return (edges[..., 0] <= uniform).astype(np.intp)
    if edges.ndim == 1:
        return edges.searchsorted(uniform, side="right")
    picked: Ints = np.count_nonzero(edges <= uniform[:, None], axis=1)
    return picked
