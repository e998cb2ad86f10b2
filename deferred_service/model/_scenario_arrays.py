"""A scenario's parameters as arrays, with probabilities freed of rounding.

The phases' stationary distribution, and the relative values of a cost on them, come from the
elimination of Grassmann, Taksar and Heyman. It takes the chance of leaving a phase as the sum of
the moves to others, and never as 1 less the chance of staying. So nothing cancels, and a move with
probability 1e-300 counts as accurately as any other.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from deferred_service._support import NumericalError
from deferred_service.model._layout import Layout
from deferred_service.model._scenario import Scenario
from deferred_service.model._state import Array, Floats, Ints

_FULL = 1 - 1e-12  # ten times 0.1 means an arrival in every slot
# A sparse product pays for SciPy's overhead from about so many phases, up to this share of moves.
_SPARSE_PHASES, _SPARSE_SHARE = 64, 0.05


@dataclass(frozen=True, eq=False)
class ScenarioArrays:
    """What the environments draw from, and what the solver and the evaluator sum over."""

    psi: Floats  # (sizes,)
    p: Floats  # (phases, sizes)
    idle: Floats  # (phases,): the probability of no arrival
    transition: Floats  # (phases, phases)
    stationary: Floats  # (phases,): the long-run distribution of the phase
    max_wait: Ints  # (sizes,)
    d: float

    @property
    def phases(self) -> int:
        return len(self.p)

    @property
    def largest(self) -> float:
        return float(self.psi.max())

    @property
    def arrival_rate(self) -> float:
        """The share of slots that bring a request."""
        return float(self.stationary @ self.p.sum(axis=1))

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.phases, self.max_wait.tolist())

    @cached_property
    def work(self) -> Floats:
        """`(1 + sizes, H + 1)`: what each arrival type brings, by the slots that it may wait."""
        work = np.zeros((1 + len(self.psi), self.layout.waits + 1))
        work[1 + np.arange(len(self.psi)), self.max_wait] = self.psi
        return work

    @cached_property
    def most_pending(self) -> Floats:
        """`(H,)`: the most that any policy can have pending with 0 … H − 1 slots left."""
        largest: Floats = self.work.max(axis=0)[1:]  # of the requests that may wait 1 … H slots
        return largest[::-1].cumsum()[::-1]  # each can be joined by all that came with longer waits

    def expect_next(self, values: Floats) -> Floats:
        """Return `E[values[m'] | m]` over the next phase `m'`, a row for each phase `m`."""
        expected: Floats = self._moves @ values
        return expected

    def move_on(self, mass: Array) -> Floats:
        """Return where `mass`, a row a phase, lies once the phase has moved."""
        moved: Floats = self._moves.T @ mass
        return moved

    def phase_values(self, cost: Floats, gamma: float) -> Floats:
        """Solve `c = cost + gamma·transition·c`; for `gamma = 1`, as `_relative_values` does."""
        if gamma == 1:
            values = _relative_values(self.transition, self.stationary, cost)
        else:
            # The mean is solved for apart, and the stationary distribution added to each row in its
            # place: the system then stays well conditioned as gamma nears 1.
            mean = self.stationary @ cost
            system = np.eye(len(cost)) - gamma * self.transition + self.stationary
            values = np.linalg.solve(system, cost - mean) + mean / (1 - gamma)
        if not np.isfinite(values).all():
            raise NumericalError(
                "the phases change so rarely that their relative values overflow; "
                "use advantage, or a gamma under 1"
            )
        return values

    @cached_property
    def _moves(self) -> Any:
        share = np.count_nonzero(self.transition) / self.transition.size
        if self.phases < _SPARSE_PHASES or share > _SPARSE_SHARE:
            return self.transition
        from scipy.sparse import csr_array

        return csr_array(self.transition)


@lru_cache(maxsize=32)
def arrays_of(scenario: Scenario) -> ScenarioArrays:
    """Return read-only arrays, whose probabilities sum to 1 where they nearly did."""
    p, transition = np.array(scenario.p), np.array(scenario.transition)
    arrival = p.sum(axis=1)
    full = arrival > _FULL
    p[full] /= arrival[full, None]
    transition /= transition.sum(axis=1, keepdims=True)
    idle = np.where(full, 0.0, 1 - arrival)
    psi, max_wait = np.array(scenario.psi), np.array(scenario.max_wait)
    arrays = psi, p, idle, transition, stationary_distribution(transition), max_wait
    for array in arrays:
        array.flags.writeable = False
    return ScenarioArrays(*arrays, scenario.d)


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
