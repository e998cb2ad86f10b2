"""Where a deferral lands, as weights on the nodes of a piecewise quadratic.

A grid of `edges` has a node at each edge and in the middle of each cell. With `t` the position in a
cell, from 0 to 1, the parabola through its three nodes weighs them by

    left = (1 − t)(1 − 2t)        middle = 4t(1 − t)        right = t(2t − 1)                  (1)

The *landing* of a random deferral `U` is the mean of those weights, so `landing @ f(nodes)` is
`E[f(U)]` for any such piecewise quadratic `f`, which includes a slot's cost. For a finite
distribution that mean is a sum. For any other, with `S(t)` the probability that `U` lies beyond
`t`, integration by parts gives the first node a weight of 1, and adds for each cell

    left: 4B − 3A        middle: 4A − 8B        right: 4B − A        A = ∫S dt,  B = ∫t·S dt    (2)

The mass that clipping puts on 0 and 1 is in `S`, and needs no case of its own.
"""

from typing import Any

import numpy as np

from deferred_service.evaluation.exact._explore import to_float32
from deferred_service.model import Floats
from deferred_service.policies import ContinuousDistribution, Distribution, FiniteDistribution

_TOLERANCE = 1e-8  # of a piece of the integrals, as a share of the deferral: under float32's step
_PLACES = np.linspace(0, 1, 5)
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_SIMPSON_CHANGE = np.array([1, -4, 6, -4, 1]) / 12  # of Simpson's rule, from one piece to two
_UNDER_ONE = 1 - 1e-12  # S is needed just before the mass at a fraction of 1
_PIECES = 50_000  # integrated at once: enough to hide a call's cost, and few enough for the cache


def nodes_of(edges: Floats) -> Floats:
    nodes = np.empty(2 * len(edges) - 1)
    nodes[::2], nodes[1::2] = edges, (edges[1:] + edges[:-1]) / 2
    return nodes


def interpolation(points: Floats, edges: Floats, p: Floats | float = 1.0) -> Any:
    """Return the sparse matrix `(n, nodes)` of `Σ_k p[:, k]·(1) at points[:, k]`."""
    from scipy import sparse

    cell = (edges.searchsorted(points, side="right") - 1).clip(0, len(edges) - 2)
    t = (points - edges[cell]) / (edges[cell + 1] - edges[cell])
    weights = np.stack([p * (1 - t) * (1 - 2 * t), p * 4 * t * (1 - t), p * t * (2 * t - 1)], -1)
    node = 2 * cell[..., None] + np.arange(3)
    starts = np.arange(len(points) + 1) * 3 * points.shape[1]
    shape = len(points), 2 * len(edges) - 1
    matrix = sparse.csr_array((weights.ravel(), node.ravel(), starts), shape=shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def landing(
    distribution: Distribution, demand: float, edges: Floats, tolerance: float = _TOLERANCE
) -> Any:
    """Return the matrix `(rows, nodes)`: sparse for a finite distribution, and else dense."""
    if isinstance(distribution, FiniteDistribution):
        fractions = distribution.actions.reshape(distribution.p.shape).clip(0, 1)
        return interpolation(to_float32(fractions * demand), edges, distribution.p)
    ends = edges / float(np.float32(demand))  # as fractions
    ends = ends[: np.count_nonzero(ends[:-1] < 1) + 1]
    weights, reached = np.zeros((distribution.rows, 2 * len(edges) - 1)), 2 * len(ends) - 1
    weights[:, 0] = 1
    together = max(1, _PIECES // len(ends))
    for first in range(0, distribution.rows, together):
        rows = range(first, min(first + together, distribution.rows))
        a, b = _integrals(distribution, rows, ends, tolerance)
        part = weights[first : rows.stop, :reached]
        part[:, :-1:2] += 4 * b - 3 * a
        part[:, 1::2] += 4 * a - 8 * b
        part[:, 2::2] += 4 * b - a
    return weights


def _integrals(
    distribution: ContinuousDistribution, rows: range, ends: Floats, tolerance: float
) -> Floats:
    """Return `A` and `B` of (2), `(2, rows, cells)`, by Boole's rule on pieces that are halved.

    `S` only falls, so a narrow distribution or a jump cannot hide between the points of a piece.
    """
    cells, widths = len(ends) - 1, np.diff(ends)
    allowed = tolerance * ends[1:].clip(max=1) / widths
    row, cell = np.array(rows)[:, None], np.arange(cells)
    start, length = np.zeros(cells), ((1 - ends[:-1]) / widths).clip(max=1)  # S is 0 from 1 on
    totals = np.zeros((2, len(rows) * cells))
    while row.size:
        t = start[:, None] + length[:, None] * _PLACES
        fraction = (ends[cell, None] + t * widths[cell, None]).clip(max=_UNDER_ONE)
        beyond = 1 - distribution.cdf(row[..., None], fraction)
        integrands = np.stack([beyond, t * beyond])
        rough = np.abs(integrands @ _SIMPSON_CHANGE).max(axis=0) * length > allowed[cell]
        place = ((row - rows.start) * cells + cell).ravel()
        for total, piece in zip(totals, integrands @ _BOOLE * length * ~rough, strict=True):
            total += np.bincount(place, piece.ravel(), len(total))
        halves = (np.broadcast_to(each, rough.shape) for each in (row, cell, start, length / 2))
        row, cell, start, length = (np.tile(each[rough], 2) for each in halves)
        start[len(start) // 2 :] += length[len(start) // 2 :]
    return totals.reshape(2, len(rows), cells)
