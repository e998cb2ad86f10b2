"""The equilibrium of selfish customers."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from deferred_service.baselines._best_response import worst_gain
from deferred_service.model._answers import Answers
from deferred_service.model._law import Law, law_of
from deferred_service.model._observation import read_observations
from deferred_service.model._policy import MemorylessPolicy, fraction_of
from deferred_service.model._scenario_files import ScenarioLike, load_scenario
from deferred_service.model._types import Floats


class NashPolicy(MemorylessPolicy):
    """The symmetric equilibrium in which each customer minimises its own payment.

    In phase `m` it defers `a_m·(pending + 2·demand − S_m)`, clipped to `[0, demand]`. With one
    size this is the paper's Theorem 5.1. Where the clipping binds the lines are only near an
    equilibrium: `approximate` is then true, and `exploitability` says by how much.
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        self._law = law_of(load_scenario(scenario))
        self._slope, self._shift = _equilibrium(self._law)

    @property
    def approximate(self) -> bool:
        """Whether a cap binds for some request that can arrive."""
        law, slope = self._law, self._slope[:, None]
        lowest = slope * (2 * law.psi - self._shift[:, None])
        highest = lowest + slope * law.largest
        return bool((((lowest < 0) | (highest > law.psi)) & (law.p > 0)).any())

    @cached_property
    def exploitability(self) -> float:
        """The most that one customer gains by deviating, in any state."""
        return worst_gain(Answers(self, self._law, np.ones_like(self._law.p)), self._law)

    def __repr__(self) -> str:
        if self.approximate:
            return f"NashPolicy(approximate: exploitability {self.exploitability:.3g})"
        return "NashPolicy(exact)"

    def _fractions(self, observation: ArrayLike) -> Floats:
        pending, demand, phase = read_observations(observation, self._law.phases)
        return fraction_of(self._slope[phase] * (pending + 2 * demand - self._shift[phase]), demand)


def _equilibrium(law: Law) -> tuple[Floats, Floats]:
    """Solve `a = 1 / (2(2 + d − M(P·a)))` and `S = M((1 − 2a)·μ + a·P·S)`.

    `M` is the transition matrix, `P` the probability of an arrival and `μ` the mean demand.
    """
    arrival, mean = law.p.sum(axis=1), law.p @ law.psi
    slope = np.zeros(law.phases)
    for _ in range(30):  # each round shrinks the error by a factor of 0.18 or less
        slope = 1 / (2 * (2 + law.d - law.transition @ (arrival * slope)))
    system = np.eye(law.phases) - law.transition * (slope * arrival)
    shift: Floats = np.linalg.solve(system, law.transition @ ((1 - 2 * slope) * mean))
    return slope, shift
