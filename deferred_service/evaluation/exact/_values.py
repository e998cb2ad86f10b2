"""A policy's own values without sampling. With `h` from `_collocation`, and `m'` the next phase,

    W_m(u)        = gamma·((1 + d)·u² + E[h_m'(u) | m])
    Q(x, w, m, u) = (x + w − u)² + d·x² + W_m(u)

`W_m` is kept as parabolas, less `W_m(0)`, which moves no advantage and no gradient. `V` is the mean
of `Q` over the policy's actions.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import NumericalError, warn_all
from deferred_service.envs.stacks import prepare
from deferred_service.evaluation._policy_values import (
    PolicyValues,
    RowValues,
    Samples,
    ValueOptions,
)
from deferred_service.evaluation.exact._collocation import Collocation, collocate
from deferred_service.evaluation.exact._kernel import (
    Kernel,
    added_service,
    interpolation,
    landing,
    nodes_of,
)
from deferred_service.model import (
    FlatState,
    Floats,
    Floats32,
    Scenario,
    arrays_of,
    example_observations,
    one_wait,
    slot_cost,
)
from deferred_service.policies import CHANGED, Distribution, PolicyLike

_WIDE_RESIDUAL = 1e-3  # of a slot's cost: it would show in a plot of a critic's error
_TRAPPED = 1e6  # slots' costs between two pending values, which no chain that forgets can reach
_TOLERANCE = 3e-6  # of a slot's cost, with the grid's safety factor of 3: a misfit of a millionth
_FLOAT32 = 1 + 1e-7  # more than the factor by which an observation rounds a size
_WITNESSES = 32  # observations whose answers show that the policy is still the same
_SAME = 1e-9  # of those answers: the same batch gives the same numbers
_ROWS = 4_096  # observations whose landings, which may be dense, are held at once


@dataclass(frozen=True, eq=False)
class Future:
    kernel: Kernel
    gamma: float
    fitted: Collocation
    later: Floats  # W_m(u) − W_m(0) at the nodes, (phases, nodes)
    level: Floats  # of each phase: W_m(0) = gamma·c, for c = level + gamma·transition·c

    def constants(self) -> Floats:
        """Return `W_m(0)`."""
        return self.gamma * self.kernel.arrays.phase_values(self.level, self.gamma)

    def q(self, state: FlatState, fraction: Floats) -> Floats:
        """Return `Q − W_m(0)`."""
        q: Floats = slot_cost(state.pending, state.demand, fraction, self.kernel.arrays.d)
        deferred = (fraction * state.demand)[:, None]
        for phase in np.unique(state.phase):
            rows = state.phase == phase
            q[rows] += interpolation(deferred[rows], self.fitted.edges) @ self.later[phase]
        return q

    def mean_q(self, fraction: Distribution, pending: Floats, demand: float, phase: int) -> Floats:
        """Return the mean of `q` over the fraction, for the rows of one request."""
        lands, nodes = landing(fraction, demand, self.fitted.edges), nodes_of(self.fitted.edges)
        now = (1 + self.kernel.arrays.d) * pending**2 + added_service(lands, pending, demand, nodes)
        return np.asarray(now + lands @ self.later[phase])

    def q_slope(self, pending: Floats, demand: float, phase: int, fraction: Floats) -> Floats:
        """Return `∂Q/∂f = w·(W_m'(u) − 2·served)`, from the parabola of the cell that holds `u`."""
        edges, deferred = self.fitted.edges, fraction * demand
        cell = (edges.searchsorted(deferred, side="right") - 1).clip(0, len(edges) - 2)
        width = edges[cell + 1] - edges[cell]
        t = (deferred - edges[cell]) / width
        left, middle, right = (self.later[phase][2 * cell + k] for k in range(3))
        later = ((4 * t - 3) * left + (4 - 8 * t) * middle + (4 * t - 1) * right) / width
        return np.asarray(demand * (later - 2 * (pending + demand - deferred)))

    def from_nodes(self, values: Floats, pending: Floats) -> Floats:
        """Return at `pending` what is known at the nodes."""
        return np.asarray(interpolation(pending[:, None], self.fitted.edges) @ values)

    @property
    def warnings(self) -> list[str]:
        if (residual := self.fitted.largest_misfit) <= _WIDE_RESIDUAL * abs(self.fitted.chain.cost):
            return []
        return [
            "the policy is so rough, or the scenario so large, that near its jumps the values miss "
            f"their Bellman equation by up to {residual:.2g} a slot"
        ]


def _future_of(kernel: Kernel, gamma: float, doublings: int) -> Future:
    """Solve for `W` on deferrals up to the largest size, doubled so many times."""
    arrays = kernel.arrays
    fitted = collocate(kernel, _TOLERANCE, gamma=gamma, reach=arrays.largest * 2.0**doublings)
    nodes, ahead = fitted.chain.grid, arrays.expect_next(fitted.chain.values)
    if gamma == 1 and np.abs(ahead).max() > _TRAPPED * (1 + arrays.d) * nodes[-1] ** 2:
        raise NumericalError(
            "under this policy the long-run cost depends on the pending demand at the start, so "
            "it has no relative values; use a gamma under 1"
        )
    # `h` is 0 at the first node, so a step back from there gives what its constants must make up.
    firsts = [(block[:1] @ row).item() for block, row in zip(fitted.blocks, ahead, strict=True)]
    level = arrays.expect_next(fitted.charge[:, 0] + gamma * np.array(firsts))
    return Future(kernel, gamma, fitted, gamma * ((1 + arrays.d) * nodes**2 + ahead), level)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactValues(PolicyValues):
    future: Future = field(repr=False)  # for deferrals up to the largest size
    _further: dict[int, Future] = field(repr=False, default_factory=dict)  # by its doublings
    _witnesses: tuple[Floats32, Floats] = field(repr=False)

    def _rows(self, observation: ArrayLike, fractions: Floats | None = None) -> RowValues:
        """Return them once there is a table that reaches as far as these states can defer."""
        future, kernel = self.future, self.future.kernel
        state, (seen, answers) = kernel.arrays.layout.read(observation), self._witnesses
        if not np.allclose(kernel.signature(seen.copy()), answers, rtol=_SAME, atol=_SAME):
            raise ValueError(CHANGED)
        beyond = state.demand.max(initial=0) / (kernel.arrays.largest * _FLOAT32)
        if doublings := math.ceil(math.log2(max(beyond, 1))):
            if doublings not in self._further:
                self._further[doublings] = _future_of(kernel, self.gamma, doublings)
                warn_all(self._further[doublings].warnings, stacklevel=3)
            future = self._further[doublings]
        return _ExactRows(future, self.future, state, fractions)


@dataclass(frozen=True, eq=False)
class _ExactRows:
    future: Future
    usual: Future  # it gives the constants, so that all rows have the same
    state: FlatState
    fractions: Floats | None

    def value(self) -> Samples:
        return self._relative_value + self.usual.constants()[None, self.state.phase]

    def q(self) -> Samples:
        return self._relative_q() + self.usual.constants()[None, self.state.phase]

    def advantage(self) -> Samples:
        return (self._relative_q() - self._relative_value)[None]

    def _relative_q(self) -> Floats:
        assert self.fractions is not None
        return self.future.q(self.state, one_wait(self.fractions))

    @cached_property
    def _relative_value(self) -> Floats:
        """Average `_relative_q` over the actions, for the rows of one request at a time."""
        state, kernel = self.state, self.future.kernel
        value = (1 + kernel.arrays.d) * state.pending**2  # without a request, nothing is deferred
        order = np.lexsort((state.phase, state.demand))
        order = order[state.demand[order] > 0]
        changes = (np.diff(state.demand[order]) != 0) | (np.diff(state.phase[order]) != 0)
        changes[_ROWS::_ROWS] = True
        for rows in np.split(order, np.flatnonzero(changes) + 1) if len(order) else ():
            x, demand, phase = state.pending[rows], state.demand[rows[0]], state.phase[rows[0]]
            fraction = kernel.distribution(x, demand, phase)
            value[rows] = self.future.mean_q(fraction, x, demand, phase)
        return value - kernel.bonus(state)


def exact_values(
    policy: PolicyLike, scenario: Scenario, options: ValueOptions
) -> tuple[ExactValues, list[str]]:
    """Return the values and the text of their warnings."""
    arrays, warnings = arrays_of(scenario), prepare(policy, scenario)
    kernel = Kernel(policy, arrays, options.deterministic, options.bonus)
    seen = example_observations(arrays, count=_WITNESSES)
    future = _future_of(kernel, options.gamma, 0)
    values = ExactValues(
        scenario=scenario,
        gamma=options.gamma,
        method="exact",
        residual=future.fitted.largest_misfit,
        future=future,
        _policy=policy,
        _witnesses=(seen, kernel.signature(seen.copy())),
    )
    return values, warnings + future.warnings
