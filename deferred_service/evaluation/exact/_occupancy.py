"""How often a policy meets each state, finely enough to integrate a gradient over them.

The slope of a ReLU network in its parameters jumps as the pending value moves. So the grid that
suits the policy's values, which are smooth, is too coarse for it.
"""

import numpy as np

from deferred_service.evaluation.exact._chain import solve_blocks
from deferred_service.evaluation.exact._kernel import Kernel, landing, nodes_of
from deferred_service.evaluation.exact._stationary import refine, stationary
from deferred_service.evaluation.exact._values import Future
from deferred_service.model import Floats
from deferred_service.policies import ActionTable

_FINEST, _INTEGRANDS = 16, 2e6  # pieces of a cell, at most; pairs of a state and a piece, at most


def occupancy(future: Future, noisy: bool) -> tuple[Floats, Floats]:
    """Return pending values, and their probability `(phases, points)` in the long run."""
    return _with_noise(future) if noisy else _without_noise(future.kernel)


def _without_noise(kernel: Kernel) -> tuple[Floats, Floats]:
    """Atoms keep their place."""
    table = ActionTable(kernel.policy, kernel.arrays, kernel.arrays.p > 0, kernel.deterministic)
    found = stationary(table, kernel.arrays)
    met = found.probability.any(axis=0)
    return found.pending[met], found.probability[:, met]


def _with_noise(future: Future) -> tuple[Floats, Floats]:
    """Return weights on the nodes of finer parabolas, by one more slot onto those."""
    kernel, fitted, arrays = future.kernel, future.fitted, future.kernel.arrays
    nodes, requests = fitted.chain.grid, np.argwhere(arrays.p)
    coarse = solve_blocks(fitted.blocks, fitted.charge, arrays, nodes, signed=True).probability
    pieces = np.clip(_INTEGRANDS // (len(requests) * len(nodes) ** 2), 1, _FINEST)
    cells = len(fitted.edges) - 1
    edges = refine(fitted.edges, np.full(cells, pieces), int(cells * pieces) + 1)
    fine = np.zeros((arrays.phases, 2 * len(edges) - 1))
    fine[:, 0] = arrays.idle * coarse.sum(axis=1)
    for phase, size in requests:
        demand = float(arrays.psi[size])
        lands = landing(kernel.distribution(nodes, demand, phase), demand, edges)
        fine[phase] += arrays.p[phase, size] * (coarse[phase] @ lands)
    return nodes_of(edges), arrays.move_on(fine)
