"""A policy's own values. With `h` from `_collocation`, and `m'` the next phase,

    W_m(u)        = gamma·((1 + d)·u² + E[h_m'(u) | m])
    Q(x, w, m, u) = (x + w − u)² + d·x² + W_m(u)
    V(x, w, m)    = the mean of Q over the policy's deferral

For `gamma = 1` the average cost is subtracted in each slot, as in the solver.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import NumericalError, warn_all
from deferred_service.envs import parts_of, prepare, takes_fractions
from deferred_service.evaluation.exact._collocation import collocate
from deferred_service.evaluation.exact._landing import interpolation, landing, nodes_of
from deferred_service.evaluation.exact._play import Play, added_service
from deferred_service.model import (
    FlatState,
    Floats,
    Floats32,
    Scenario,
    arrays_of,
    example_observations,
    phase_values,
    slot_cost,
)
from deferred_service.policies import PolicyLike, inner_policies, is_clipped
from deferred_service.solver import Values

_TOLERANCE = 3e-6  # of a slot's cost, with the grid's safety factor of 3: a misfit of a millionth
_WIDE_RESIDUAL = 1e-3  # of a slot's cost: it would show in a plot of a critic's error
_FLOAT32 = 1 + 1e-7  # more than the factor by which an observation rounds a size
_TRAPPED = 1e6  # slots' costs between two pending values, which no chain that forgets can reach
_WITNESSES = 32  # observations whose answers show that the policy is still the same
_SAME = 1e-9  # of those answers: the same batch gives the same numbers
_ROWS = 4_096  # observations whose landings, which may be dense, are held at once


class _Table(NamedTuple):
    edges: Floats
    later: Floats  # W_m(u) − W_m(0) at the nodes, (phases, nodes)
    level: Floats  # of each phase: W_m(0) = gamma·c, for c = level + gamma·transition·c
    residual: float
    cost: float  # the scale of a slot's cost


@dataclass(frozen=True, eq=False, kw_only=True)
class PolicyValues(Values):
    """What `policy_values` returns. Values are costs: lower is better.

    The methods take one raw observation or a batch, with actions as fractions, and return a float
    or an array `(n,)`. They ask the policy, and refuse once it has changed.
    """

    residual: float  # the largest misfit of the Bellman equation that was found, in one slot
    _play: Play = field(repr=False)
    _tolerance: float = field(repr=False)
    _tables: dict[int, _Table] = field(repr=False)  # by doublings of the largest size
    _witnesses: tuple[Floats32, Floats] = field(repr=False)

    def _read(self, observation: ArrayLike) -> FlatState:
        """Return the states, once there is a table that reaches as far as they can defer."""
        state, (seen, answers) = self._play.arrays.layout.read(observation), self._witnesses
        if not np.allclose(self._play.signature(seen.copy()), answers, rtol=_SAME, atol=_SAME):
            raise ValueError("the policy has changed since; call policy_values again")
        if (doublings := self._doublings(state)) not in self._tables:
            table = _tabulate(self._play, self.gamma, self._tolerance, doublings)
            warn_all(_warnings(table), stacklevel=3)
            self._tables[doublings] = table
        return state

    def _fractions(self, state: FlatState, action: ArrayLike) -> Floats:
        """An action beyond 0 or 1 is clipped. Behind `as_policy`, it is likely the learner's."""
        fractions, given = super()._fractions(state, action), np.ravel(action)
        if not (clipped := given[is_clipped(given)]).size:
            return fractions
        views = [each.view for each in map(parts_of, inner_policies(self._play.policy)) if each]
        if not all(map(takes_fractions, views)):
            text = (
                f"the action {clipped[0]:g} was clipped. These values take raw "
                "observations and fractions from 0 to 1, and not the learner's own actions in "
                f"{views[0].action_space}; policy(observation) gives its fraction"
            )
            warn_all([text], stacklevel=3)
        return fractions

    def _doublings(self, state: FlatState) -> int:
        beyond = state.demand.max(initial=0) / (self._play.arrays.largest * _FLOAT32)
        return math.ceil(math.log2(max(beyond, 1)))

    def _value(self, state: FlatState) -> Floats:
        return self._relative_value(state) + self._constant(state)

    def _q(self, state: FlatState, fraction: Floats) -> Floats:
        return self._relative_q(state, fraction) + self._constant(state)

    def _advantage(self, state: FlatState, fraction: Floats) -> Floats:
        return self._relative_q(state, fraction) - self._relative_value(state)

    def _constant(self, state: FlatState) -> Floats:
        """Return `W_m(0)`, which the tables leave out."""
        arrays, level = self._play.arrays, self._tables[0].level
        constants = phase_values(arrays.transition, arrays.stationary, level, self.gamma)
        return self.gamma * constants[state.phase]

    def _relative_q(self, state: FlatState, fraction: Floats) -> Floats:
        arrays, table = self._play.arrays, self._tables[self._doublings(state)]
        q: Floats = slot_cost(state.pending, state.demand, fraction, arrays.d)
        deferred = (fraction * state.demand)[:, None]
        for phase in np.unique(state.phase):
            rows = state.phase == phase
            q[rows] += interpolation(deferred[rows], table.edges) @ table.later[phase]
        return q

    def _relative_value(self, state: FlatState) -> Floats:
        """Average `_relative_q` over the policy's law, for the rows of one request at a time."""
        table = self._tables[self._doublings(state)]
        value, nodes = (1 + self._play.arrays.d) * state.pending**2, nodes_of(table.edges)
        order = np.lexsort((state.phase, state.demand))
        order = order[state.demand[order] > 0]  # without a request, nothing is deferred
        changes = (np.diff(state.demand[order]) != 0) | (np.diff(state.phase[order]) != 0)
        changes[_ROWS::_ROWS] = True
        for rows in np.split(order, np.flatnonzero(changes) + 1) if len(order) else ():
            x, demand, phase = state.pending[rows], state.demand[rows[0]], state.phase[rows[0]]
            lands = landing(self._play.law(x, demand, phase), demand, table.edges)
            value[rows] += added_service(lands, x, demand, nodes) + lands @ table.later[phase]
        return value


def values_quietly(
    policy: PolicyLike,
    scenario: Scenario,
    gamma: float,
    deterministic: bool,
    tolerance: float = _TOLERANCE,
) -> tuple[PolicyValues, list[str]]:
    """Return `policy_values`'s result and the text of its warnings."""
    arrays = arrays_of(scenario)
    warnings = prepare(policy, scenario)
    play = Play(policy, arrays, deterministic)
    seen = example_observations(arrays, count=_WITNESSES)
    table = _tabulate(play, gamma, tolerance, 0)
    values = PolicyValues(
        scenario=scenario,
        gamma=gamma,
        residual=table.residual,
        _play=play,
        _tolerance=tolerance,
        _tables={0: table},
        _witnesses=(seen, play.signature(seen.copy())),
    )
    return values, warnings + _warnings(table)


def _tabulate(play: Play, gamma: float, tolerance: float, doublings: int) -> _Table:
    """Solve for `W` on deferrals up to the largest size, doubled so many times."""
    arrays = play.arrays
    fitted = collocate(play, tolerance, gamma=gamma, reach=arrays.largest * 2.0**doublings)
    nodes, ahead = fitted.chain.grid, arrays.expect_next(fitted.chain.values)
    if gamma == 1 and np.abs(ahead).max() > _TRAPPED * (1 + arrays.d) * nodes[-1] ** 2:
        raise NumericalError(
            "under this policy the long-run cost depends on the pending demand at the start, so "
            "it has no relative values; use a gamma under 1"
        )
    # `h` is 0 at the first node, so a step back from there gives what its constants must make up.
    firsts = [(block[:1] @ row).item() for block, row in zip(fitted.blocks, ahead, strict=True)]
    level = arrays.expect_next(fitted.charge[:, 0] + gamma * np.array(firsts))
    later = gamma * ((1 + arrays.d) * nodes**2 + ahead)
    return _Table(fitted.edges, later, level, fitted.largest_misfit, abs(fitted.chain.cost))


def _warnings(table: _Table) -> list[str]:
    if table.residual <= _WIDE_RESIDUAL * table.cost:
        return []
    return [
        "the policy is so rough, or the scenario so large, that near its jumps the values miss "
        f"their Bellman equation by up to {table.residual:.2g} a slot"
    ]
