"""What `solve` returns: the optimum of a scenario, with its certificate and its values."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import html_table, integer
from deferred_service.model import (
    FlatState,
    Floats,
    Scenario,
    ScenarioArrays,
    as_values,
    describe,
    fraction_of,
    needs_one_slot,
    one_wait,
    slot_cost,
)
from deferred_service.policies import MemorylessPolicy
from deferred_service.solver._bellman import ResidualRange
from deferred_service.solver._cost_to_go import CostToGo
from deferred_service.solver._iteration import extended, next_stage, zero_stage

_FLOAT32 = 1e-7  # more than the share by which an observation rounds the largest size
ROUNDING = 1e-14  # relative, of a few dozen operations in float64


class GreedyPolicy(MemorylessPolicy):
    """Takes the best deferral under a cost-to-go, also for sizes that the scenario lacks.

    `cost_to_go` is one Bellman step from `later`, which is None for the 0-stage problem.
    """

    def __init__(
        self, cost_to_go: CostToGo, later: CostToGo | None, arrays: ScenarioArrays, tolerance: float
    ) -> None:
        self._cost_to_go, self._later = cost_to_go, later
        self._arrays, self._tolerance = arrays, tolerance

    @cached_property
    def _extended(self) -> CostToGo:
        if self._later is None:
            return self._cost_to_go
        return extended(self._cost_to_go, self._later, self._arrays, self._tolerance)

    def _covering(self, demand: Floats) -> CostToGo:
        """Return the cost-to-go on a grid that reaches as far as `demand` can be deferred."""
        beyond = demand.max(initial=0) > self._arrays.largest * (1 + _FLOAT32)
        return self._extended if beyond else self._cost_to_go

    def _fractions(self, observation: ArrayLike) -> Floats:
        return _best_fractions(self, self._arrays.layout.read(observation))


def _best_fractions(policy: GreedyPolicy, state: FlatState) -> Floats:
    """Return the policy's fractions in float64, for states that no observation has rounded."""
    return fraction_of(policy._covering(state.demand).best_deferral(state), state.demand)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The optimum of a scenario, as `solve` returns it. Its values are costs, so lower is better.

    With `gamma < 1`, values are discounted sums. With `gamma = 1` they are relative values: only
    their differences have a meaning, and `q = slot cost − cost + E[next value]`. An advantage is
    never negative. With longer waits there are no values, and the costs are sampled.

    Attributes:
        scenario: The scenario that was solved.
        gamma: The discount factor, where 1 means the long-run average cost.
        cost: The optimal average cost per slot, or `None` if `gamma < 1`. With longer waits it is
            the sampled cost of the reference policy.
        cost_bounds: A lower and an upper bound on the optimal cost, or `None` if `gamma < 1`. With
            longer waits they include the sampling error and the reference's distance from the
            optimum.
        residual: The range of the Bellman residual, which is the width of those bounds.
        iterations: The solver's iterations, or 0 for a closed form. With longer waits it is the
            number of the reference's training steps.
        method: `"exact"`, or `"rollout"` if the costs are sampled.
        policy: The optimal policy, or with longer waits the reference policy. Call it with raw
            observations to get fractions.
    """

    scenario: Scenario
    gamma: float
    cost: float | None
    cost_bounds: tuple[float, float] | None
    residual: float
    iterations: int
    method: str = "exact"
    policy: MemorylessPolicy = field(repr=False)
    _certificate: ResidualRange | None = field(repr=False)

    def _repr_html_(self) -> str:
        cells = {"scenario": describe(self.scenario), "gamma": str(self.gamma)}
        if self.cost_bounds is not None:
            name = "optimal cost" if self.method == "exact" else "reference's cost, sampled"
            cells[name] = f"{self.cost:.8g}"
            cells["bounds on the optimum"] = "{:.9g} to {:.9g}".format(*self.cost_bounds)
        return html_table(list(cells), [list(cells.values())])

    @property
    def _greedy(self) -> GreedyPolicy:
        if isinstance(self.policy, GreedyPolicy):
            return self.policy
        raise needs_one_slot(self.scenario, "a value or a stage policy", "rollout gives regrets")

    def value(self, observation: ArrayLike) -> Any:
        """Return the expected cost-to-go from an observation, under the policy.

        Args:
            observation: One raw observation, or a batch of `n`.

        Returns:
            A float, or an array `(n,)` for a batch.
        """
        state = self._greedy._arrays.layout.read(observation)
        return as_values(relative_q(self, state) + self._constants[state.phase], observation)

    def q(self, observation: ArrayLike, action: ArrayLike) -> Any:
        """Return the expected cost-to-go of taking `action` now and then following the policy.

        Args:
            observation: One raw observation, or a batch of `n`.
            action: The fraction to defer, for each observation.

        Returns:
            A float, or an array `(n,)` for a batch.
        """
        return self.value(observation) + self.advantage(observation, action)

    def advantage(self, observation: ArrayLike, action: ArrayLike) -> Any:
        """Return `q − value`, which is negative only if `action` beats the policy's own.

        Args:
            observation: One raw observation, or a batch of `n`.
            action: The fraction to defer, for each observation.

        Returns:
            A float, or an array `(n,)` for a batch.
        """
        layout = self._greedy._arrays.layout
        state = layout.read(observation)
        fraction = one_wait(layout.read_fractions(np.atleast_1d(action), len(state.phase)))
        return as_values(advantages(self, state, fraction), observation)

    def stage_policy(self, k: int) -> GreedyPolicy:
        """Return the optimal policy of the paper's k-stage problem.

        Args:
            k: The number of further slots that can bring work.

        Returns:
            A policy like `policy`, which it approaches as `k` grows.
        """
        arrays, tolerance = self._greedy._arrays, self._greedy._tolerance
        later, stage = None, zero_stage(arrays, self.gamma)
        for _ in range(integer("k", k, 0)):
            later, stage = stage, next_stage(stage, arrays, stage.grid, tolerance)
            same_grid = len(stage.grid) == len(later.grid)
            if same_grid and np.abs(stage.e - later.e).max() <= ROUNDING * arrays.largest:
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
        return gamma * arrays.phase_values(level, gamma)


def relative_q(solution: Solution, state: FlatState, fraction: Floats | None = None) -> Floats:
    """Return `Q − W_m(0) = slot cost + W_m(u) − W_m(0)`, for `fraction` or else the best one."""
    if fraction is None:
        fraction = _best_fractions(solution._greedy, state)
    cost: Floats = slot_cost(state.pending, state.demand, fraction, solution.scenario.d)
    return cost + solution._greedy._covering(state.demand).at(fraction * state.demand, state.phase)


def advantages(solution: Solution, state: FlatState, fraction: Floats) -> Floats:
    """Return `Q − V` for unrounded states. Only rounding could make it negative."""
    return np.maximum(relative_q(solution, state, fraction) - relative_q(solution, state), 0.0)
