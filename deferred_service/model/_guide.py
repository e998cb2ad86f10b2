"""Counting the edges at or below a uniform number, where each run has its own row of edges.

Comparing a number with its whole row is slow in NumPy. So [0, 1) is cut into equal buckets, and a
table says how many distinct edges lie at or below the start of each:

    place = first[row, ⌊u·buckets⌋],  then `depth` times:  place += edges[place] ≤ u

`depth` is the most distinct edges inside one bucket, mostly 0 or 1. `buckets` is a power of two, so
the product is not rounded, and the count is exactly that of the comparison.
"""

import numpy as np

from deferred_service.model._types import Floats, Ints

_CELLS = 2**14  # rows × buckets, at most: the table stays in the processor's cache


class Guide:
    def __init__(self, edges: Floats) -> None:
        """`edges` is `(rows, k)`, and rises along each row."""
        inside = ((edges > 0) & (edges < 1)).any()  # a fixed cycle of phases has none
        self._buckets = 2 ** int(np.log2(_CELLS / len(edges))) if inside else 1
        ends = np.arange(self._buckets + 1) / self._buckets
        first, distinct, counts = [], [], []
        self._depth = offset = 0
        for row in edges:
            own = np.union1d(row, [1.0])  # no number reaches 1, so none leaves its row
            passed = own.searchsorted(ends[:-1], side="right")
            self._depth = max(self._depth, int((own.searchsorted(ends[1:]) - passed).max()))
            first.append(offset + passed)
            distinct.append(own)
            counts.append(row.searchsorted(own))
            offset += len(own)
        self._first, self._edges, self._counts = map(np.concatenate, (first, distinct, counts))

    def count(self, row: Ints, uniform: Floats) -> Ints:
        """Return `(edges[row] <= uniform[..., None]).sum(axis=-1)`."""
        if self._buckets > 1:
            row = row * self._buckets + (uniform * self._buckets).astype(np.intp)
        place = self._first.take(row)
        for _ in range(self._depth):
            place += self._edges.take(place) <= uniform
        counts: Ints = self._counts.take(place)
        return counts
