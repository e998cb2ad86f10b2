"""A policy's own values, from differences between branches.

With `G` the discounted cost of a branch, and `e_m` the state of phase `m` without any work,

    Q(s, a) − V(s)  = E[G(s, a first) − G(s)]        V(s) − V(e_m) = E[G(s) − G(e_m)] = D(s)

Nothing is deferred in `e_m`, so the next state has only its new request. With `δ_m` the mean of `D`
over the requests of phase `m`, the values of those empty states solve

    V(e) = −bonus(e) + gamma·transition·(δ + V(e))
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from deferred_service.envs import prepare
from deferred_service.evaluation._policy_values import Bonus, PolicyValues, Samples
from deferred_service.evaluation.sampled._branches import Branches, new_seed, rows_of
from deferred_service.model import Floats, Scenario, State, arrays_of, empty_states, phase_values
from deferred_service.policies import PolicyLike, refuse_held_noise

_RUNS = 4_096  # that are played side by side: a network's layers then stay in the cache
_LEVEL_ROWS = 64  # among which the requests are shared out for `δ`: it is then right to 1 %
_ROWS, _LEVEL = 0, 1  # keep the seeds of those two apart


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledValues(PolicyValues):
    branches: Branches = field(repr=False)
    rollouts: int
    seed: int
    _witness: Floats = field(repr=False)

    def _rows(self, observation: ArrayLike, fractions: Floats | None = None) -> "_Rows":
        self.branches.require_same(self._witness)
        return _Rows(self, self.branches.arrays.layout.read_state(observation), fractions, _ROWS)

    @cached_property
    def empty_values(self) -> Samples:
        """Return `V(e)`, `(rollouts, phases)`."""
        arrays, states = self.branches.arrays, empty_states(self.branches.arrays)
        p = np.column_stack([np.zeros(arrays.phases), arrays.p]).ravel()  # `D(e)` is 0
        share = arrays.stationary[states.phase] * p * (states.demand.sum(axis=1) ** 2)
        copies = np.where(p > 0, 1 + _LEVEL_ROWS * share // (share.sum() or 1), 0).astype(np.intp)
        rows = np.repeat(np.arange(len(p)), copies)
        weights = (p[rows] / copies[rows])[:, None] * np.eye(arrays.phases)[states.phase[rows]]
        delta = _Rows(self, rows_of(states, rows), None, _LEVEL).over_empty() @ weights
        idle = arrays.layout.observe(states)[states.arrival_type == 0]
        bonus = self.branches.bonus(idle) if self.branches.bonus else 0.0
        levels = self.gamma * delta @ arrays.transition.T - bonus
        chain = arrays.transition, arrays.stationary
        return np.array([phase_values(*chain, each, self.gamma) for each in levels])


class _Rows:
    def __init__(self, values: SampledValues, state: State, fractions: Floats | None, stream: int):
        self._values, self._state, self._fractions, self._stream = values, state, fractions, stream

    def value(self) -> Samples:
        return self.over_empty() + self._values.empty_values[:, self._state.phase]

    def q(self) -> Samples:
        return self._given - self._empty + self._values.empty_values[:, self._state.phase]

    def advantage(self) -> Samples:
        return self._given - self._own

    def over_empty(self) -> Samples:
        return self._own - self._empty

    @cached_property
    def _own(self) -> Samples:
        return self._costs(self._state)

    @cached_property
    def _given(self) -> Samples:
        return self._costs(self._state, self._fractions)

    @cached_property
    def _empty(self) -> Samples:
        pending, demand, *rest = self._state
        return self._costs(State(0 * pending, 0 * demand, *rest))

    def _costs(self, start: State, first: Floats | None = None) -> Samples:
        """Return `G`, `(rollouts, n)`. Each place in it has the same luck in every call."""
        values, count = self._values, len(start.phase)
        costs = np.empty(values.rollouts * count)
        for place in range(0, len(costs), _RUNS):
            rows = np.arange(place, min(place + _RUNS, len(costs))) % count
            seed = new_seed(values.seed, self._stream, place)
            fractions = None if first is None else first[rows]
            costs[place : place + _RUNS] = values.branches.cost(
                rows_of(start, rows), values.gamma, seed, fractions
            )
        return costs.reshape(values.rollouts, count)


def sampled_values(
    policy: PolicyLike,
    scenario: Scenario,
    gamma: float,
    deterministic: bool,
    bonus: Bonus | None,
    rollouts: int,
    seed: int,
) -> tuple[SampledValues, list[str]]:
    """Return the values and the text of their warnings."""
    warnings = prepare(policy, scenario)
    if not deterministic:
        refuse_held_noise(policy)
    branches = Branches(policy, arrays_of(scenario), deterministic, bonus)
    values = SampledValues(
        scenario=scenario,
        gamma=gamma,
        method="rollout",
        residual=np.nan,
        branches=branches,
        rollouts=rollouts,
        seed=seed,
        _policy=policy,
        _witness=branches.check(),
    )
    return values, warnings
