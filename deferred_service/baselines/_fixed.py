"""The optimal policy, and fixed fractions."""

from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import number
from deferred_service.model import Array, Layout, ScenarioLike, arrays_of, as_batch, load_scenario
from deferred_service.policies import MemorylessPolicy
from deferred_service.solver import Solver, solve
from deferred_service.solver.waits import even_fractions


class OptimalPolicy(MemorylessPolicy):
    """The policy with the least average cost, or the least discounted cost.

    It is the policy of `solve`. With one size, that is Theorem 3.1 of the paper. It also handles
    demand of sizes that are not in `psi`. With longer waits, it is the reference policy, which is
    certified to be close to the optimum.

    Args:
        scenario: A `Scenario`, the name of a built-in one, or the path of a TOML file.
        gamma: The discount factor, from 0 to 1. The default, 1, minimises the average cost. Longer
            waits allow only 1.

    Example:
        >>> import deferred_service as ds
        >>> from deferred_service.baselines import OptimalPolicy
        >>> discounted = OptimalPolicy("default", gamma=0.9)
        >>> print(f"{ds.evaluate(discounted, 'default').gap:.2%}")
        0.56%
    """

    def __init__(self, scenario: ScenarioLike, *, gamma: float = 1.0) -> None:
        solution = solve(scenario, gamma=gamma)
        self._solved, self._layout = solution.policy, arrays_of(solution.scenario).layout

    def _fractions(self, observation: ArrayLike) -> Array:
        return self._solved(np.atleast_2d(observation))


class EvenPolicy(MemorylessPolicy):
    """A policy that spreads each request evenly over its own slot and the slots that it may wait.

    Args:
        scenario: A `Scenario`, the name of a built-in one, or the path of a TOML file.

    Example:
        >>> from deferred_service.baselines import EvenPolicy
        >>> policy = EvenPolicy("wait-4")
        >>> [round(fraction, 2) for fraction in policy([0, 0, 0, 0, 2]).tolist()]
        [0.5, 0.67, 0.75, 0.8]
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        self._layout = arrays_of(load_scenario(scenario)).layout

    def _fractions(self, observation: ArrayLike) -> Array:
        count = len(as_batch(observation, self._layout.width))
        return np.tile(even_fractions(self._layout.waits), (count, 1))


class ConstantPolicy(MemorylessPolicy):
    """A policy that always defers the same fraction of all work that may wait.

    Args:
        fraction: The fraction to defer, from 0 to 1. With 0, the policy never defers.
        scenario: A scenario, which sets the length of the action. You need it only to step an
            environment with longer waits yourself. `evaluate` and `rollout` work without it.

    Example:
        >>> import deferred_service as ds
        >>> from deferred_service.baselines import ConstantPolicy
        >>> print(f"{ds.evaluate(ConstantPolicy(0), 'default').gap:.1%}")
        15.0%
        >>> print(f"{ConstantPolicy.best('default').fraction:.2f}")
        0.25
    """

    def __init__(self, fraction: float, *, scenario: ScenarioLike | None = None) -> None:
        self._fraction = number("fraction", fraction, 0, 1)
        self._waits = 1 if scenario is None else max(load_scenario(scenario).max_wait)

    @classmethod
    def best(cls, scenario: ScenarioLike) -> "ConstantPolicy":
        """Find the constant policy with the least average cost.

        Args:
            scenario: A `Scenario`, the name of a built-in one, or the path of a TOML file.

        Returns:
            A `ConstantPolicy` whose actions fit the scenario.
        """
        solver = Solver(scenario)
        return cls(solver.best_constant())._for_layout(solver.arrays.layout)

    @property
    def fraction(self) -> float:
        """The fraction that the policy defers."""
        return self._fraction

    def _fractions(self, observation: ArrayLike) -> Array:
        return np.full((len(as_batch(observation, None)), self._waits), self._fraction)

    def _for_layout(self, layout: Layout) -> "ConstantPolicy":
        fitted = copy(self)
        fitted._waits = layout.waits
        return fitted
