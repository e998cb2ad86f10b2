"""The optimal policy, and constant fractions."""

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support.checks import number
from deferred_service.baselines._closed_form import best_fraction
from deferred_service.baselines._solve import solve
from deferred_service.model._law import law_of
from deferred_service.model._observation import as_batch
from deferred_service.model._policy import MemorylessPolicy
from deferred_service.model._scenario_files import ScenarioLike, load_scenario
from deferred_service.model._types import Array, Floats


class OptimalPolicy(MemorylessPolicy):
    """The policy of least average cost, or of least discounted cost for `gamma < 1`.

    With one size it is the paper's Theorem 3.1. It serves any demand, listed in `psi` or not.
    """

    def __init__(self, scenario: ScenarioLike, *, gamma: float = 1.0) -> None:
        self._solution = solve(scenario, gamma=gamma)

    def _fractions(self, observation: ArrayLike) -> Floats:
        return self._solution.policy._fractions(observation)


class ConstantPolicy(MemorylessPolicy):
    """Defers the same fraction of every request; 0 never defers."""

    def __init__(self, fraction: float) -> None:
        self._fraction = number("fraction", fraction, 0, 1)

    @classmethod
    def best(cls, scenario: ScenarioLike) -> "ConstantPolicy":
        """Return the constant policy of least average cost."""
        return cls(best_fraction(law_of(load_scenario(scenario))))

    @property
    def fraction(self) -> float:
        return self._fraction

    def _fractions(self, observation: ArrayLike) -> Array:
        return np.full(len(as_batch(observation, None)), self._fraction)
