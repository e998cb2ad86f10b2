"""The optimum of a scenario, with its certificate."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import NumericalError, integer, number, warn_all
from deferred_service.model import (
    FlatState,
    Floats,
    Scenario,
    ScenarioLike,
    arrays_of,
    as_values,
    load_scenario,
    one_slot,
    one_wait,
    phase_values,
    require_one_slot,
    slot_cost,
)
from deferred_service.policies import MemorylessPolicy
from deferred_service.solver._certificate import ResidualRange
from deferred_service.solver._closed_form import one_size_optimum
from deferred_service.solver._cost_to_go import CostToGo
from deferred_service.solver._greedy import GreedyPolicy, best_fractions
from deferred_service.solver._iteration import iterate, next_stage, zero_stage
from deferred_service.solver.waits import ReferencePolicy, reference_for

_TOLERANCE = 1e-7  # of the cost: about what float32 observations let a policy resolve
_ROUNDING = 1e-14  # relative, of a few dozen operations in float64


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """What `solve` returns. Values are costs: lower is better.

    `value`, `q` and `advantage` take one raw observation or a batch, with actions as fractions,
    and return a float or an array `(n,)`. With `gamma < 1` they are discounted sums. With
    `gamma = 1` they are relative values, fixed up to one constant, and
    `q = slot cost − cost + E[next value]`.

    With longer waits there are no values. `policy` is then a reference policy near the optimum,
    `cost` is its sampled cost, and `cost_bounds` hold its sampling error and its certified excess.
    """

    scenario: Scenario
    gamma: float
    cost: float | None  # the optimal average cost; None for gamma < 1
    cost_bounds: tuple[float, float] | None  # the certificate: low ≤ optimal cost ≤ high
    residual: float  # the range of the Bellman residual, which is the certificate's width
    iterations: int  # 0 for a closed form; with longer waits, the reference's training steps
    method: str = "exact"  # or "rollout": with longer waits, the cost and its bounds are sampled
    policy: MemorylessPolicy = field(repr=False)
    _certificate: ResidualRange | None = field(repr=False)

    @property
    def _greedy(self) -> GreedyPolicy:
        if not isinstance(self.policy, GreedyPolicy):
            require_one_slot(self.scenario, "a value or a stage policy", "rollout gives regrets")
        assert isinstance(self.policy, GreedyPolicy)
        return self.policy

    def value(self, observation: ArrayLike) -> Any:
        """Return the least cost-to-go from `observation`."""
        state = self._greedy._arrays.layout.read(observation)
        return as_values(relative_q(self, state) + self._constants[state.phase], observation)

    def q(self, observation: ArrayLike, action: ArrayLike) -> Any:
        """Return the cost-to-go of taking `action` now and acting optimally afterwards."""
        return self.value(observation) + self.advantage(observation, action)

    def advantage(self, observation: ArrayLike, action: ArrayLike) -> Any:
        """Return `q − value`: what `action` costs beyond the best one. It is never negative."""
        layout = self._greedy._arrays.layout
        state = layout.read(observation)
        fraction = one_wait(layout.read_fractions(np.atleast_1d(action), len(state.phase)))
        return as_values(advantages(self, state, fraction), observation)

    def stage_policy(self, k: int) -> GreedyPolicy:
        """Return the policy of the paper's k-stage problem, where `k` more slots bring work."""
        arrays, tolerance = self._greedy._arrays, self._greedy._tolerance
        later, stage = None, zero_stage(arrays, self.gamma)
        for _ in range(integer("k", k, 0)):
            later, stage = stage, next_stage(stage, arrays, stage.grid, tolerance)
            same_grid = len(stage.grid) == len(later.grid)
            if same_grid and np.abs(stage.e - later.e).max() <= _ROUNDING * arrays.largest:
                break  # further stages are the same
        return GreedyPolicy(stage, later, arrays, tolerance)

    @cached_property
    def _constants(self) -> Floats:
        """Return `W_m(0)`, which the iteration leaves out, as they move no deferral.

        Without them the Bellman residual has a level `r_m` of its own in each phase. They are
        `gamma·c`, for `c = r + gamma·transition·c`; with `gamma = 1`, less the average cost.
        """
        arrays, gamma = self._greedy._arrays, self.gamma
        assert self._certificate is not None
        level = (self._certificate.low + self._certificate.high) / 2
        return gamma * phase_values(arrays.transition, arrays.stationary, level, gamma)


def relative_q(solution: Solution, state: FlatState, fraction: Floats | None = None) -> Floats:
    """Return `Q − W_m(0) = slot cost + W_m(u) − W_m(0)`, for `fraction` or else the best one."""
    if fraction is None:
        fraction = best_fractions(solution._greedy, state)
    cost: Floats = slot_cost(state.pending, state.demand, fraction, solution.scenario.d)
    return cost + solution._greedy._covering(state.demand).at(fraction * state.demand, state.phase)


def advantages(solution: Solution, state: FlatState, fraction: Floats) -> Floats:
    """Return `Q − V` for unrounded states. Only rounding could make it negative."""
    return np.maximum(relative_q(solution, state, fraction) - relative_q(solution, state), 0.0)


def solve(scenario: ScenarioLike, *, gamma: float = 1.0, tolerance: float = _TOLERANCE) -> Solution:
    """Return the optimum for the average cost (`gamma = 1`) or the discounted cost.

    The certificate's width is at most `tolerance` times the cost, and deferrals are right to
    about `100·tolerance` times the largest size. Raises `NumericalError` if it cannot certify that.
    Where `d = 0` and every slot brings nearly the same demand, the cost hardly depends on the
    deferrals, and they are right to only about `√tolerance` times the largest size.

    With longer waits the optimum is bounded by sampling, and only for `gamma = 1`. A scenario that
    is not built in first trains its reference, which is then kept in the user's cache folder. Wide
    bounds give a warning, and an error only if they miss a `tolerance` other than the default.
    """
    tolerance = number("tolerance", tolerance, 0, 1, strict=True)
    scenario, gamma = load_scenario(scenario), number("gamma", gamma, 0, 1)
    if one_slot(scenario):
        return _solve(scenario, gamma, tolerance)
    if gamma < 1:
        require_one_slot(scenario, "a discounted optimum", "leave gamma at 1")
    reference = reference_for(scenario)
    low, high = reference.bounds
    if tolerance != _TOLERANCE and high - low > tolerance * reference.cost:
        raise NumericalError(
            f"with longer waits the optimum is bounded to {(high - low) / reference.cost:.2g} of "
            f"the cost here, and not to tolerance={tolerance:g}; leave tolerance out"
        )
    warn_all(reference.warnings)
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


def optimal_cost_to_go(scenario: Scenario) -> CostToGo:
    return solve(scenario)._greedy._cost_to_go


@lru_cache(maxsize=16)
def _solve(scenario: Scenario, gamma: float, tolerance: float) -> Solution:
    arrays, iterations = arrays_of(scenario), 0
    if not arrays.p.any():  # nothing arrives, and nothing is paid
        cost_to_go = zero_stage(arrays, gamma)
        certificate = ResidualRange(*np.zeros((2, arrays.phases)))
    elif arrays.p.size == 1 and gamma == 1:
        cost_to_go, cost = one_size_optimum(arrays)
        certificate = ResidualRange(*np.array([[1 - _ROUNDING], [1 + _ROUNDING]]) * cost)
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
