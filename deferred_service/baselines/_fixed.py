"""The optimal policy, and constant fractions."""

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import number
from deferred_service.model import (
    Array,
    Floats,
    MemorylessPolicy,
    ScenarioLike,
    arrays_of,
    as_batch,
    load_scenario,
)
from deferred_service.solver import best_fraction, best_fractions, solve


class OptimalPolicy(MemorylessPolicy):
    """The policy of least average cost, or of least discounted cost for `gamma < 1`.

    With one size it is the paper's Theorem 3.1. It serves any demand, listed in `psi` or not.
    """

    def __init__(self, scenario: ScenarioLike, *, gamma: float = 1.0) -> None:
        solution = solve(scenario, gamma=gamma)
        self._greedy, self._layout = solution.policy, arrays_of(solution.scenario).layout

    def _fractions(self, observation: ArrayLike) -> Floats:
        return best_fractions(self._greedy, self._layout.read(observation))


class ConstantPolicy(MemorylessPolicy):
    """Defers the same fraction of every request; 0 never defers."""

    def __init__(self, fraction: float) -> None:
        self._fraction = number("fraction", fraction, 0, 1)

    @classmethod
    def best(cls, scenario: ScenarioLike) -> "ConstantPolicy":
        """Return the constant policy of least average cost."""
        return cls(best_fraction(arrays_of(load_scenario(scenario))))

    @property
    def fraction(self) -> float:
        return self._fraction

    def _fractions(self, observation: ArrayLike) -> Array:
        return np.full(len(as_batch(observation, None)), self._fraction)
