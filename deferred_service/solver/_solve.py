"""`solve`, and the one place that chooses between one slot of waiting and longer waits."""

from functools import cached_property, lru_cache

import numpy as np

from deferred_service._support import NumericalError, number, warn_all
from deferred_service.model import (
    Scenario,
    ScenarioArrays,
    ScenarioLike,
    arrays_of,
    load_scenario,
    needs_one_slot,
    one_slot,
)
from deferred_service.solver._bellman import ResidualRange
from deferred_service.solver._closed_form import best_fraction, one_size_optimum
from deferred_service.solver._cost_to_go import CostToGo
from deferred_service.solver._iteration import iterate, zero_stage
from deferred_service.solver._solution import ROUNDING, GreedyPolicy, Solution
from deferred_service.solver.waits import Reference, ReferencePolicy, best_constant, reference_for

TOLERANCE = 1e-7  # of the cost: about what float32 observations let a policy resolve


def solve(scenario: ScenarioLike, *, gamma: float = 1.0, tolerance: float = TOLERANCE) -> Solution:
    """Find the optimal policy of a scenario, with bounds on the optimal cost.

    With one slot of waiting, nothing is sampled and the bounds are proved.

    With longer waits, the result has a *reference policy*, which is a trained network close to the
    optimum, and the bounds are sampled. The built-in scenarios come with their references. For any
    other, the first call trains one, which needs torch and can take minutes. It is then kept in
    your cache folder. You get a warning if the bounds are wide.

    Args:
        scenario: A `Scenario`, the name of a built-in one, or the path of a TOML file.
        gamma: The discount factor, from 0 to 1. The default, 1, minimises the average cost per
            slot. Longer waits allow only 1.
        tolerance: How far apart the bounds may be, as a share of the cost. The amounts deferred
            are then right to about `100·tolerance` times the largest size. If `d = 0` and every
            slot brings nearly the same demand, that factor is `√tolerance`. With longer waits, the
            default tolerance is not enforced.

    Returns:
        A `Solution` with the policy, its cost and its values.

    Raises:
        NumericalError: If the bounds cannot be brought within `tolerance`.

    Example:
        >>> import deferred_service as ds
        >>> solution = ds.solve("default")
        >>> print(f"{solution.cost:.4f}")
        1.7384
        >>> print(f"{solution.policy([0, 2])[0]:.3f}")  # the fraction to defer of a request of 2
        0.215
    """
    tolerance = number("tolerance", tolerance, 0, 1, strict=True)
    return Solver(scenario).solve(number("gamma", gamma, 0, 1), tolerance)


def optimal_cost_to_go(scenario: Scenario) -> CostToGo:
    return solve(scenario)._greedy._cost_to_go


class Solver:
    """How one scenario is solved. `evaluation.Method` adds how its policies are scored."""

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = load_scenario(scenario)
        # Whether all scores are sampled, and so come with bounds. The rest follows from this.
        self.sampled = not one_slot(self.scenario)
        self.name = "rollout" if self.sampled else "exact"  # the `method` of results and files

    @cached_property
    def arrays(self) -> ScenarioArrays:
        return arrays_of(self.scenario)

    def solve(self, gamma: float = 1.0, tolerance: float = TOLERANCE) -> Solution:
        solving = _solve_by_reference if self.sampled else _solve_exactly
        return solving(self.scenario, gamma, tolerance)

    def best_constant(self) -> float:
        """Return the fraction of the constant policy of least average cost."""
        return best_constant(self.arrays) if self.sampled else best_fraction(self.arrays)

    def reference(self) -> Reference | None:
        """Return what stands in for the optimum, if that is out of reach. It may be trained now."""
        return reference_for(self.scenario) if self.sampled else None


def _solve_by_reference(scenario: Scenario, gamma: float, tolerance: float) -> Solution:
    """Return the reference policy, with the bounds that it gives on the optimum."""
    if gamma < 1:
        raise needs_one_slot(scenario, "a discounted optimum", "leave gamma at 1")
    reference = reference_for(scenario)
    low, high = reference.bounds
    if tolerance != TOLERANCE and high - low > tolerance * reference.cost:
        raise NumericalError(
            f"with longer waits the optimum is bounded to {(high - low) / reference.cost:.2g} "
            f"of the cost here, and not to tolerance={tolerance:g}; leave tolerance out"
        )
    warn_all(reference.warnings, stacklevel=4)
    return Solution(
        scenario=scenario,
        gamma=gamma,
        cost=reference.cost,
        cost_bounds=(low, high),
        residual=high - low,
        iterations=reference.steps,
        method="rollout",
        policy=ReferencePolicy(reference.network),
        _certificate=None,
    )


@lru_cache(maxsize=16)
def _solve_exactly(scenario: Scenario, gamma: float, tolerance: float) -> Solution:
    """Use a closed form where there is one, and else Bellman steps on a grid."""
    arrays, iterations = arrays_of(scenario), 0
    if not arrays.p.any():  # nothing arrives, and nothing is paid
        cost_to_go = zero_stage(arrays, gamma)
        certificate = ResidualRange(*np.zeros((2, arrays.phases)))
    elif arrays.p.size == 1 and gamma == 1:
        cost_to_go, cost = one_size_optimum(arrays)
        certificate = ResidualRange(*np.array([[1 - ROUNDING], [1 + ROUNDING]]) * cost)
    else:
        cost_to_go, certificate, iterations = iterate(arrays, gamma, tolerance)
    low, high = certificate.bounds(arrays)
    return Solution(
        scenario=scenario,
        gamma=gamma,
        cost=(low + high) / 2 if gamma == 1 else None,
        cost_bounds=(low, high) if gamma == 1 else None,
        residual=high - low,
        iterations=iterations,
        policy=GreedyPolicy(cost_to_go, cost_to_go, arrays, tolerance),
        _certificate=certificate,
    )
