"""The optimum of a scenario, with its certificate."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support.checks import integer, number
from deferred_service.baselines._closed_form import line_cost, optimal_line
from deferred_service.baselines._curve import Curve
from deferred_service.baselines._greedy import GreedyPolicy
from deferred_service.baselines._iteration import iterate, next_stage, zero_stage
from deferred_service.model._law import Law, law_of
from deferred_service.model._observation import read_observations
from deferred_service.model._policy import fraction_of
from deferred_service.model._scenario import Scenario
from deferred_service.model._scenario_files import ScenarioLike, load_scenario
from deferred_service.model._slot import read_fractions, slot_cost
from deferred_service.model._types import Floats, Ints

TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """What `solve` returns. Values are costs: lower is better.

    `value`, `q` and `advantage` take one raw observation or a batch, with actions as fractions,
    and return a float or an array `(n,)`. With `gamma < 1` they are discounted sums. With
    `gamma = 1` they are relative values, fixed up to one constant, and
    `q = slot cost − cost + E[next value]`.
    """

    scenario: Scenario
    gamma: float
    cost: float | None  # the optimal average cost; None for gamma < 1
    cost_bounds: tuple[float, float] | None  # the certificate: low ≤ optimal cost ≤ high
    residual: float  # the range of the Bellman residual, which is the certificate's width
    iterations: int  # 0 for a closed form
    policy: GreedyPolicy = field(repr=False)
    _constants: Floats = field(repr=False)  # W_m(0)

    def value(self, observation: ArrayLike) -> Any:
        """Return the least cost-to-go from `observation`."""
        pending, demand, phase = read_observations(observation, len(self._constants))
        value = self._q(pending, demand, phase) + self._constants[phase]
        return value.reshape(np.shape(observation)[:-1])[()]

    def q(self, observation: ArrayLike, action: ArrayLike) -> Any:
        """Return the cost-to-go of taking `action` now and acting optimally afterwards."""
        return self.value(observation) + self.advantage(observation, action)

    def advantage(self, observation: ArrayLike, action: ArrayLike) -> Any:
        """Return `q − value`: what `action` costs beyond the best one. It is never negative."""
        pending, demand, phase = read_observations(observation, len(self._constants))
        fraction = read_fractions(np.atleast_1d(action), len(pending))
        advantage = self._advantage(pending, demand, phase, fraction)
        return advantage.reshape(np.shape(observation)[:-1])[()]

    def stage_policy(self, k: int) -> GreedyPolicy:
        """Return the policy of the paper's k-stage problem, where `k` more slots bring work."""
        law, tolerance = self.policy._law, self.policy._tolerance
        previous, curve = None, zero_stage(law, self.gamma)
        for _ in range(integer("k", k, 0)):
            previous, curve = curve, next_stage(curve, law, curve.grid, tolerance)
            same_grid = len(curve.grid) == len(previous.grid)
            if same_grid and np.abs(curve.f - previous.f).max() <= 1e-14 * law.largest:
                break
        return GreedyPolicy(curve, previous, law, tolerance)

    def _q(
        self, pending: Floats, demand: Floats, phase: Ints, fraction: Floats | None = None
    ) -> Floats:
        """Return Q less the phase's constant, for `fraction` or else for the best action."""
        curve = self.policy._curve_for(demand)
        if fraction is None:
            fraction = fraction_of(curve.deferral(pending, demand, phase), demand)
        cost: Floats = slot_cost(pending, demand, fraction, self.scenario.d)
        return cost + curve.cost_to_go(fraction * demand, phase)

    def _advantage(self, pending: Floats, demand: Floats, phase: Ints, fraction: Floats) -> Floats:
        best = self._q(pending, demand, phase)
        return np.maximum(self._q(pending, demand, phase, fraction) - best, 0.0)


def solve(scenario: ScenarioLike, *, gamma: float = 1.0, tolerance: float = TOLERANCE) -> Solution:
    """Return the optimum for the average cost (`gamma = 1`) or the discounted cost.

    The certificate's width is at most `tolerance` times the cost, and deferrals are right to
    about `100·tolerance` times the largest size. Raises `NumericalError` if it cannot certify that.
    """
    tolerance = number("tolerance", tolerance, 0, 1, strict=True)
    return _solve(load_scenario(scenario), number("gamma", gamma, 0, 1), tolerance)


@lru_cache(maxsize=16)
def _solve(scenario: Scenario, gamma: float, tolerance: float) -> Solution:
    law = law_of(scenario)
    if not law.p.any():
        curve, iterations = zero_stage(law, gamma), 0
        low = high = np.zeros(law.phases)
    elif law.p.size == 1 and gamma == 1:
        (curve, cost), iterations = _closed_form(law), 0
        low, high = np.array([[1 - 1e-14], [1 + 1e-14]]) * cost
    else:
        curve, low, high, iterations = iterate(law, gamma, tolerance)
    # Actions do not move the phase, so each phase's range counts by its stationary weight.
    bounds = float(law.stationary @ low), float(law.stationary @ high)
    return Solution(
        scenario=scenario,
        gamma=gamma,
        cost=sum(bounds) / 2 if gamma == 1 else None,
        cost_bounds=bounds if gamma == 1 else None,
        residual=bounds[1] - bounds[0],
        iterations=iterations,
        policy=GreedyPolicy(curve, curve, law, tolerance),
        _constants=_phase_constants(law, gamma, (low + high) / 2),
    )


def _closed_form(law: Law) -> tuple[Curve, float]:
    psi, p = law.largest, float(law.p[0, 0])
    slope, intercept = optimal_line(psi, p, law.d)
    grid = np.array([0, psi])
    f = p * (psi - intercept - slope * grid)
    return Curve(grid, f[None], 1.0, law.d), float(line_cost(slope, intercept, psi, p, law.d))


def _phase_constants(law: Law, gamma: float, residual: Floats) -> Floats:
    """Return `W_m(0)`: the constants that give the Bellman residual one level in all phases."""
    mean = law.stationary @ residual
    # Adding the stationary law to each row makes the system regular for gamma = 1 too.
    system = np.eye(law.phases) - gamma * law.transition + law.stationary
    constants = np.linalg.solve(system, residual - mean)
    result: Floats = gamma * (constants + (0 if gamma == 1 else mean / (1 - gamma)))
    return result
