"""A scenario's parameters as arrays, with probabilities freed of rounding."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from deferred_service.model._layout import Layout
from deferred_service.model._phases import phase_values, stationary_distribution
from deferred_service.model._scenario import Scenario
from deferred_service.model._types import Array, Floats, Ints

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
        return phase_values(self.transition, self.stationary, cost, gamma)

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
