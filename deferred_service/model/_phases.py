"""The Markov chain of phases: its stationary distribution, and the relative values of a cost on it.

Both use the elimination of Grassmann, Taksar and Heyman. It takes the chance of leaving a phase as
the sum of the moves to others, and never as 1 less the chance of staying. So nothing cancels, and
a move with probability 1e-300 counts as accurately as any other.
"""

import numpy as np

from deferred_service._support import NumericalError
from deferred_service.model._types import Floats


def _eliminate(transition: Floats) -> tuple[Floats, Floats]:
    """Remove the phases one by one, from the last, and watch the chain only in those that are left.

    Return `chain` and `leaving`. As phase `m` goes, the moves from and to the earlier phases are
    `chain[m, :m]·leaving[m]` and `chain[:m, m]`, and `chain[m, :m]` sums to 1.
    """
    chain, leaving = transition.copy(), np.ones(len(transition))
    for m in range(len(chain) - 1, 0, -1):
        # A product of rare moves can underflow, though every phase is reachable.
        leaving[m] = max(chain[m, :m].sum(), np.finfo(float).smallest_subnormal)
        chain[m, :m] /= leaving[m]
        sources = np.flatnonzero(chain[:m, m])  # one, in a cycle
        rows = sources if 2 * len(sources) < m else slice(m)
        chain[rows, :m] += np.outer(chain[rows, m], chain[m, :m])
    return chain, leaving


def stationary_distribution(transition: Floats) -> Floats:
    """Solve `π = π·transition` by balancing flows: `π_m·leaving_m = Σ_(j<m) π_j·chain[j, m]`."""
    chain, leaving = _eliminate(transition)
    weights = np.ones(len(chain))
    for m in range(1, len(chain)):
        inflow = weights[:m] @ chain[:m, m]
        if inflow > 1e100 * leaving[m]:  # shrink the others instead, before anything overflows
            weights[:m] *= leaving[m] / inflow
        else:
            weights[m] = inflow / leaving[m]
    return weights / float(weights.sum())


def phase_values(transition: Floats, stationary: Floats, cost: Floats, gamma: float) -> Floats:
    """Solve `c = cost + gamma·transition·c`; for `gamma = 1`, as `_relative_values` does."""
    if gamma == 1:
        values = _relative_values(transition, stationary, cost)
    else:
        # The mean is solved for apart, and the stationary distribution added to each row in its
        # place: the system then stays well conditioned as gamma nears 1.
        mean = stationary @ cost
        system = np.eye(len(cost)) - gamma * transition + stationary
        values = np.linalg.solve(system, cost - mean) + mean / (1 - gamma)
    if not np.isfinite(values).all():
        raise NumericalError(
            "the phases change so rarely that their relative values overflow; "
            "use advantage, or a gamma under 1"
        )
    return values


def _relative_values(transition: Floats, stationary: Floats, cost: Floats) -> Floats:
    """Solve `c = cost − π·cost + transition·c` with `π·c = 0`. Entries may overflow to infinity."""
    order = np.argsort(-stationary, kind="stable")  # anchored in a rare phase, rounding would grow
    chain, leaving = _eliminate(transition[np.ix_(order, order)])
    excess, values = (cost - stationary @ cost)[order], np.zeros(len(cost))
    with np.errstate(over="ignore", invalid="ignore"):
        for m in range(len(cost) - 1, 0, -1):
            excess[m] /= leaving[m]  # over a whole stay in phase m and those removed before it
            excess[:m] += chain[:m, m] * excess[m]
        for m in range(1, len(cost)):
            values[m] = excess[m] + chain[m, :m] @ values[:m]
        result: Floats = values[order.argsort()] - stationary[order] @ values
    return result
