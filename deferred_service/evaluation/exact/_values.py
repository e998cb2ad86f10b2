"""A policy's own values without sampling: `Q` from `_future`, and `V` as its mean over actions."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import warn_all
from deferred_service.envs import prepare
from deferred_service.evaluation._policy_values import Bonus, PolicyValues, Samples
from deferred_service.evaluation.exact._future import Future, future_of
from deferred_service.evaluation.exact._play import Play
from deferred_service.model import (
    FlatState,
    Floats,
    Floats32,
    Scenario,
    arrays_of,
    example_observations,
    one_wait,
)
from deferred_service.policies import CHANGED, PolicyLike

_TOLERANCE = 3e-6  # of a slot's cost, with the grid's safety factor of 3: a misfit of a millionth
_FLOAT32 = 1 + 1e-7  # more than the factor by which an observation rounds a size
_WITNESSES = 32  # observations whose answers show that the policy is still the same
_SAME = 1e-9  # of those answers: the same batch gives the same numbers
_ROWS = 4_096  # observations whose landings, which may be dense, are held at once


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactValues(PolicyValues):
    future: Future = field(repr=False)  # for deferrals up to the largest size
    _further: dict[int, Future] = field(repr=False, default_factory=dict)  # by its doublings
    _witnesses: tuple[Floats32, Floats] = field(repr=False)

    def _rows(self, observation: ArrayLike, fractions: Floats | None = None) -> "_Rows":
        """Return them once there is a table that reaches as far as these states can defer."""
        future, play = self.future, self.future.play
        state, (seen, answers) = play.arrays.layout.read(observation), self._witnesses
        if not np.allclose(play.signature(seen.copy()), answers, rtol=_SAME, atol=_SAME):
            raise ValueError(CHANGED)
        beyond = state.demand.max(initial=0) / (play.arrays.largest * _FLOAT32)
        if doublings := math.ceil(math.log2(max(beyond, 1))):
            if doublings not in self._further:
                self._further[doublings] = future_of(play, self.gamma, _TOLERANCE, doublings)
                warn_all(self._further[doublings].warnings, stacklevel=3)
            future = self._further[doublings]
        return _Rows(future, self.future, state, fractions)


class _Rows:
    def __init__(self, future: Future, usual: Future, state: FlatState, fractions: Floats | None):
        """The constants come from the `usual` table, so that all rows have the same."""
        self._future, self._usual, self._state, self._fractions = future, usual, state, fractions
        self._values: Floats | None = None

    def value(self) -> Samples:
        return self._relative_value() + self._usual.constants()[None, self._state.phase]

    def q(self) -> Samples:
        return self._relative_q() + self._usual.constants()[None, self._state.phase]

    def advantage(self) -> Samples:
        return (self._relative_q() - self._relative_value())[None]

    def _relative_q(self) -> Floats:
        assert self._fractions is not None
        return self._future.q(self._state, one_wait(self._fractions))

    def _relative_value(self) -> Floats:
        """Average `_relative_q` over the policy's actions, for the rows of one request at a time."""
        if self._values is not None:
            return self._values
        state, play = self._state, self._future.play
        value = (1 + play.arrays.d) * state.pending**2  # without a request, nothing is deferred
        order = np.lexsort((state.phase, state.demand))
        order = order[state.demand[order] > 0]
        changes = (np.diff(state.demand[order]) != 0) | (np.diff(state.phase[order]) != 0)
        changes[_ROWS::_ROWS] = True
        for rows in np.split(order, np.flatnonzero(changes) + 1) if len(order) else ():
            x, demand, phase = state.pending[rows], state.demand[rows[0]], state.phase[rows[0]]
            value[rows] = self._future.mean_q(play.distribution(x, demand, phase), x, demand, phase)
        self._values = value - play.bonus(state)
        return self._values


def exact_values(
    policy: PolicyLike, scenario: Scenario, gamma: float, deterministic: bool, bonus: Bonus | None
) -> tuple[ExactValues, list[str]]:
    """Return the values and the text of their warnings."""
    arrays = arrays_of(scenario)
    warnings = prepare(policy, scenario)
    play = Play(policy, arrays, deterministic, bonus)
    seen = example_observations(arrays, count=_WITNESSES)
    future = future_of(play, gamma, _TOLERANCE, 0)
    values = ExactValues(
        scenario=scenario,
        gamma=gamma,
        method="exact",
        residual=future.fitted.largest_misfit,
        future=future,
        _policy=policy,
        _witnesses=(seen, play.signature(seen.copy())),
    )
    return values, warnings + future.warnings
