"""The optimal policy, and fixed fractions."""

from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import number
from deferred_service.model import Array, Layout, ScenarioLike, arrays_of, as_batch, load_scenario
from deferred_service.policies import MemorylessPolicy
from deferred_service.solver import solve, solver_for
from deferred_service.solver.waits import even_fractions


class OptimalPolicy(MemorylessPolicy):
    """The policy of least average cost, or of least discounted cost for `gamma < 1`.

    With one size it is the paper's Theorem 3.1. It serves any demand, listed in `psi` or not.
    With longer waits it is the reference policy of `solve`, which is certified to be near it.
    """

    def __init__(self, scenario: ScenarioLike, *, gamma: float = 1.0) -> None:
        solution = solve(scenario, gamma=gamma)
        self._solved, self._layout = solution.policy, arrays_of(solution.scenario).layout

    def _fractions(self, observation: ArrayLike) -> Array:
        return self._solved(np.atleast_2d(observation))


class EvenPolicy(MemorylessPolicy):
    """Spreads each request evenly over its own slot and those that it may wait."""

    def __init__(self, scenario: ScenarioLike) -> None:
        self._layout = arrays_of(load_scenario(scenario)).layout

    def _fractions(self, observation: ArrayLike) -> Array:
        count = len(as_batch(observation, self._layout.width))
        return np.tile(even_fractions(self._layout.waits), (count, 1))


class ConstantPolicy(MemorylessPolicy):
    """Defers the same fraction of all work that may wait; 0 never defers.

    It is scored on any scenario. To step an environment with longer waits, give its `scenario`,
    which sets the length of the action.
    """

    def __init__(self, fraction: float, *, scenario: ScenarioLike | None = None) -> None:
        self._fraction = number("fraction", fraction, 0, 1)
        self._waits = 1 if scenario is None else max(load_scenario(scenario).max_wait)

    @classmethod
    def best(cls, scenario: ScenarioLike) -> "ConstantPolicy":
        """Return the constant policy of least average cost."""
        solver = solver_for(scenario)
        return cls(solver.best_constant())._for_layout(solver.arrays.layout)

    @property
    def fraction(self) -> float:
        return self._fraction

    def _fractions(self, observation: ArrayLike) -> Array:
        return np.full((len(as_batch(observation, None)), self._waits), self._fraction)

    def _for_layout(self, layout: Layout) -> "ConstantPolicy":
        fitted = copy(self)
        fitted._waits = layout.waits
        return fitted
