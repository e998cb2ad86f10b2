"""A policy's transition kernel: where a deferral lands, as weights on the nodes of parabolas.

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

from dataclasses import dataclass
from typing import Any

import numpy as np

from deferred_service.evaluation._policy_values import Bonus
from deferred_service.evaluation.exact._chain import to_float32
from deferred_service.model import (
    Array,
    FlatState,
    Floats,
    Floats32,
    ScenarioArrays,
    example_observations,
)
from deferred_service.policies import (
    ContinuousDistribution,
    Distribution,
    FiniteDistribution,
    PolicyLike,
    ask_distribution,
    check_repeatable,
)

_TOLERANCE = 1e-8  # of a piece of the integrals, as a share of the deferral: under float32's step
_PLACES = np.linspace(0, 1, 5)
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_SIMPSON_CHANGE = np.array([1, -4, 6, -4, 1]) / 12  # of Simpson's rule, from one piece to two
_UNDER_ONE = 1 - 1e-12  # S is needed just before the mass at a fraction of 1
_PIECES = 50_000  # integrated at once: enough to hide a call's cost, and few enough for the cache
_ROUGH = 1e-6  # the tolerance of a mean that is only compared or drawn: far under either's slack
_WHOLE_RANGE = np.array([0.0, 1.0])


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
        return interpolation(to_float32(distribution.fractions * demand), edges, distribution.p)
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


def has_noise(policy: PolicyLike, arrays: ScenarioArrays, deterministic: bool) -> bool:
    """Return whether the policy declares noise: by a distribution, or as a model that explores."""
    if not arrays.p.any():
        return False
    examples = example_observations(arrays, arrays.p > 0)
    return ask_distribution(policy, arrays.layout, examples, deterministic).noisy


def fraction_moments(distribution: Distribution) -> Floats:
    """Return the mean of the clipped fraction and of its square, `(n, 2)`."""
    nodes = nodes_of(_WHOLE_RANGE)
    lands = landing(distribution, 1.0, _WHOLE_RANGE, _ROUGH)
    return np.asarray(lands @ np.column_stack([nodes, nodes**2]))


@dataclass(frozen=True, eq=False)
class Kernel:
    """One slot under a policy that is checked to have no memory, and no noise but the declared."""

    policy: PolicyLike
    arrays: ScenarioArrays
    deterministic: bool
    _bonus: Bonus | None = None

    def __post_init__(self) -> None:
        check_repeatable(self.policy, self.arrays, self.arrays.p > 0, self.signature)

    def distribution_at(self, observations: Floats32) -> Distribution:
        return ask_distribution(self.policy, self.arrays.layout, observations, self.deterministic)

    def distribution(self, pending: Floats, demand: float, phase: int) -> Distribution:
        states = FlatState.every(pending, np.array([demand]), phase)
        return self.distribution_at(self.arrays.layout.observe(states))

    def bonus(self, states: FlatState) -> Floats:
        if self._bonus is None:
            return np.zeros(len(states.phase))
        return self._bonus(self.arrays.layout.observe(states))

    def signature(self, observations: Floats32) -> Floats:
        """Return a number an observation that moves with the fraction's mean and spread."""
        distribution = self.distribution_at(observations)
        if isinstance(distribution, FiniteDistribution) and not distribution.noisy:
            return distribution.actions.ravel()
        return np.asarray(fraction_moments(distribution).mean(axis=1))

    def slot(self, phase: int, pending: Floats, edges: Floats, gamma: float) -> tuple[Any, Floats]:
        """Return the landing `(n, nodes)` and the charge `(n,)`, as means over the requests.

        The charge is that of `_chain`, with the next slot's part discounted:
        `served² − x² + gamma·(1 + d)·u² − bonus`.
        """
        arrays, nodes = self.arrays, nodes_of(edges)
        block = interpolation(np.zeros((len(pending), 1)), edges, float(arrays.idle[phase]))
        demands, chances = np.r_[0, arrays.psi], np.r_[arrays.idle[phase], arrays.p[phase]]
        charge = np.zeros(len(pending))
        if self._bonus is not None:
            bonus = self.bonus(FlatState.every(pending, demands, phase))
            charge -= chances @ bonus.reshape(len(demands), -1)
        for size in np.flatnonzero(arrays.p[phase]):
            demand, p = float(arrays.psi[size]), arrays.p[phase, size]
            lands = landing(self.distribution(pending, demand, phase), demand, edges)
            block = block + p * lands
            charge += p * added_service(lands, pending, demand, nodes)
        return block, charge + gamma * (1 + arrays.d) * (block @ nodes**2)


def added_service(lands: Any, pending: Array, demand: float, nodes: Floats) -> Floats:
    """Return `E[served² − x²] = E[s·(2x + s)]`, where `s = w − u` is served at once."""
    at_once = demand - nodes
    return np.asarray(2 * pending * (lands @ at_once) + lands @ at_once**2)
