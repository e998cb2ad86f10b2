"""A policy's values as piecewise quadratics, on a grid that is refined until they fit.

Noise spreads the pending value over a whole range. The straight pieces of `_stationary` would need
a thousand points there, each leading to all others; parabolas need about a hundred. With `P` the
landing and `c` the charge, the equations of `_chain` are solved at the nodes:

    h = c + gamma·P·h,  up to a constant a phase

Between nodes, `c + gamma·P·h` differs from its own parabola by a *misfit*, which is measured at the
quarters of each cell, near where it is largest. As in `_stationary`, the long-run cost errs by the
true stationary mean of that misfit, and the values by its sum along the future:

    error of the cost = 3·Σ_cells (the probability inside)·|misfit|

Where the system rarely empties, that probability is itself in doubt, and the largest misfit in
the cells that are reached counts instead. Values are wanted everywhere, so for them it always does.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from deferred_service.evaluation import _budget as budget
from deferred_service.evaluation.exact._chain import Chain, solve_blocks, to_float32
from deferred_service.evaluation.exact._kernel import Kernel, interpolation, nodes_of
from deferred_service.evaluation.exact._stationary import RARELY_EMPTY, SAFETY, refine
from deferred_service.model import Floats, ScenarioArrays, example_observations, fewest_pieces
from deferred_service.policies import Distribution, FiniteDistribution

_FIRST_CELLS = 32  # even ones. With their quarters, the policy is looked at in 129 places.
# The grid's size, which keeps a round to seconds. A continuous distribution is integrated over
# every cell, at about 16 points for each pair of cells and request; a finite one has a row a node
# and quarter.
_MOST_DENSE_CELLS = 600
_MOST_ROWS, _MOST_SPARSE_CELLS, _CHOICES_A_ROW = 1e6, 4_000, 16
# Every jump has smaller ones before it, without end. So a round cuts only within this factor of the
# worst cell, and a full grid has placed the largest jumps. Each factor takes up to six rounds.
_WORST_FIRST, _ROUNDS = 300, 24
_FEWEST_CELLS = 8  # whatever they cost
_NARROWEST = 1e-6  # a cell's width over its place, under which float32 blurs its quarters
_NOTHING, _SPARSE_SHARE = 2e-15, 0.2  # a weight of float64's rounding; where sparse products pay
_UNREACHED = 1e-13  # a weight that is only the rounding of a landing
_INSIDE = 1.5  # a cell's probability over its middle node's weight: that parabola averages 2/3
_FLOAT32 = 3e-6  # of the cost: what rounding the observation alone can give as the largest misfit
_ATOM_PROBES = 256  # observations that show whether a policy keeps to a few fractions


@dataclass(frozen=True, eq=False)
class Collocation:
    edges: Floats
    chain: Chain  # on the nodes. Probabilities can be a little below 0, as a parabola's can.
    blocks: list[Any]  # the landing of each phase, (nodes, nodes)
    charge: Floats  # (phases, nodes)
    error: float  # of the cost, from the grid and from solving
    largest_misfit: float  # but for jumps that float32 cannot place more closely
    slip: float  # of the policy's distribution
    cramped: bool  # whether the scenario's size kept the grid from being refined further


def collocate(
    kernel: Kernel, tolerance: float, *, gamma: float = 1.0, reach: float | None = None
) -> Collocation:
    """Aim at `tolerance` times the cost, as the error of the cost or of values up to `reach`."""
    arrays, everywhere = kernel.arrays, reach is not None
    wanted = arrays.p > 0 if arrays.p.any() else np.ones_like(arrays.p)
    example = kernel.distribution_at(example_observations(arrays, wanted, _ATOM_PROBES))
    most, unhindered = _most_cells(example, int(np.count_nonzero(wanted)))
    edges = _first_edges(arrays, example, reach or arrays.largest, most)
    rarely_empty = arrays.stationary @ arrays.idle < RARELY_EMPTY
    for _ in range(_ROUNDS):
        solved = edges
        chain, blocks, charge, misfit = _solve(kernel, edges, gamma)
        inside = _INSIDE * np.maximum(np.abs(chain.probability), np.abs(chain.early))[:, 1::2]
        errors = SAFETY * (inside * misfit).sum(axis=0)
        misfit = misfit * (np.diff(edges) > _NARROWEST * edges[1:])
        in_doubt = everywhere | (rarely_empty & (inside > _UNREACHED))
        worst = SAFETY * (misfit * in_doubt).max(axis=0)
        error, target = float(max(errors.sum(), worst.max())), tolerance * abs(chain.cost)
        fits = errors.sum() <= target and worst.max() <= max(target, _FLOAT32 * abs(chain.cost))
        if fits or not target:
            break
        # A smooth misfit falls with the cube of the width, and one at a kink only with the width.
        aim = max(target, worst.max() / _WORST_FIRST)
        pieces = np.sqrt(worst / aim) + (worst > aim)
        if errors.sum() > target:
            pieces = np.maximum(pieces, fewest_pieces(errors / target))
        if len(edges := refine(edges, pieces, most + 1)) == len(solved):
            break
    slip = 0.0 if isinstance(example, FiniteDistribution) else example.slip
    cramped = error > target and not unhindered
    error += chain.solve_error
    return Collocation(solved, chain, blocks, charge, error, float(misfit.max()), slip, cramped)


def _most_cells(example: Distribution, requests: int) -> tuple[int, bool]:
    """Return the most cells, and whether a smaller scenario would get no more."""
    if isinstance(example, FiniteDistribution):
        rows_a_cell = 4 * requests * max(1, example.p.shape[1] / _CHOICES_A_ROW)
        afforded, most = _MOST_ROWS / rows_a_cell, _MOST_SPARSE_CELLS
    else:
        afforded, most = math.sqrt(budget.INTEGRANDS / (16 * requests)), _MOST_DENSE_CELLS
    return int(np.clip(afforded, _FEWEST_CELLS, most)), afforded >= most


def _first_edges(arrays: ScenarioArrays, example: Distribution, reach: float, most: int) -> Floats:
    """Return even edges, halving ones for small deferrals, and those on which mass may sit."""
    least = arrays.psi.min() / (2 + arrays.d)  # about what the optimum defers of the least request
    halving = np.geomspace(least, reach, min(math.ceil(math.log2(reach / least)) + 1, most // 4))
    fractions = (
        np.unique(example.actions.clip(0, 1)) if isinstance(example, FiniteDistribution) else [1.0]
    )
    few = len(fractions) < _ATOM_PROBES / 2 or example.noisy
    atoms = np.outer(arrays.psi, fractions if few else [1.0]).ravel()
    even = np.linspace(0, reach, min(_FIRST_CELLS, most // 2) + 1)
    return np.unique(to_float32(np.r_[even, halving, atoms if len(atoms) <= most // 4 else []]))


def _compact(block: Any) -> Any:
    """Return a dense landing as a sparse one if its noise is so narrow that this is quicker."""
    from scipy import sparse

    if sparse.issparse(block) or np.mean(kept := np.abs(block) > _NOTHING) > _SPARSE_SHARE:
        return block
    return sparse.csr_array(block * kept)


def _solve(kernel: Kernel, edges: Floats, gamma: float) -> tuple[Chain, list[Any], Floats, Floats]:
    """Return the chain on the nodes, its blocks and charge, and the misfit `(phases, cells)`."""
    arrays, nodes = kernel.arrays, nodes_of(edges)
    quarters, count = (nodes[1:] + nodes[:-1]) / 2, len(nodes)
    slots = [kernel.slot(m, np.r_[nodes, quarters], edges, gamma) for m in range(arrays.phases)]
    blocks = [_compact(block[:count]) for block, _ in slots]
    charge = np.array([each[:count] for _, each in slots])
    chain = solve_blocks(blocks, charge, arrays, nodes, gamma=gamma, signed=True)
    ahead = gamma * arrays.expect_next(chain.values)
    backed_up = np.array([c + block @ ahead[m] for m, (block, c) in enumerate(slots)])
    parabolas = (interpolation(quarters[:, None], edges) @ backed_up[:, :count].T).T
    misfit = np.abs(backed_up[:, count:] - parabolas).reshape(arrays.phases, -1, 2).max(axis=2)
    return chain, blocks, charge, misfit
