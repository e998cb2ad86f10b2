"""What `solve` returns: the optimum of a scenario, with its certificate and its values."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import html_table, integer
from deferred_service.model import FlatState, Floats, describe, needs_one_slot, slot_cost
from deferred_service.policies import MemorylessPolicy
from deferred_service.solver._certificate import ResidualRange
from deferred_service.solver._greedy import GreedyPolicy, best_fractions
from deferred_service.solver._iteration import next_stage, zero_stage
from deferred_service.solver._values import Values

ROUNDING = 1e-14  # relative, of a few dozen operations in float64


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Values):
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
        if not isinstance(self.policy, GreedyPolicy):
            raise needs_one_slot(
                self.scenario, "a value or a stage policy", "rollout gives regrets"
            )
        return self.policy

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

    def _read(self, observation: ArrayLike) -> FlatState:
        return self._greedy._arrays.layout.read(observation)

    def _value(self, state: FlatState) -> Floats:
        return relative_q(self, state) + self._constants[state.phase]

    def _q(self, state: FlatState, fraction: Floats) -> Floats:
        return self._value(state) + self._advantage(state, fraction)

    def _advantage(self, state: FlatState, fraction: Floats) -> Floats:
        return advantages(self, state, fraction)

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
        fraction = best_fractions(solution._greedy, state)
    cost: Floats = slot_cost(state.pending, state.demand, fraction, solution.scenario.d)
    return cost + solution._greedy._covering(state.demand).at(fraction * state.demand, state.phase)


def advantages(solution: Solution, state: FlatState, fraction: Floats) -> Floats:
    """Return `Q − V` for unrounded states. Only rounding could make it negative."""
    return np.maximum(relative_q(solution, state, fraction) - relative_q(solution, state), 0.0)
