"""A policy's own values, from differences between runs from chosen states.

Runs with one seed share their arrivals and the policy's noise, so two such *branches* differ only
by how they began. That difference fades, and the *horizon* is the number of slots after which it no
longer matters.

With `G` the discounted cost of a branch, and `e_m` the state of phase `m` without any work,

    Q(s, a) − V(s)  = E[G(s, a first) − G(s)]        V(s) − V(e_m) = E[G(s) − G(e_m)] = D(s)

Nothing is deferred in `e_m`, so the next state has only its new request. With `δ_m` the mean of `D`
over the requests of phase `m`, the values of those empty states solve

    V(e) = −bonus(e) + gamma·transition·(δ + V(e))
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import NumericalError, seeded
from deferred_service.evaluation._policy_values import (
    Bonus,
    PolicyValues,
    RowValues,
    Samples,
    ValueOptions,
)
from deferred_service.evaluation._sampler import prepare_to_sample
from deferred_service.model import (
    Batch,
    Floats,
    Floats32,
    Scenario,
    ScenarioArrays,
    SharedStream,
    State,
    arrays_of,
    empty_states,
    example_observations,
)
from deferred_service.policies import CHANGED, MIXES_ROWS, PolicyLike, ask, mixes_rows
from deferred_service.solver.waits import warm_up

_PAIRS = 512  # of branches, on which the horizon is measured
_FADED = 3e-3  # of the first difference in pending work. What is cut off is a like share.
_DOUBT = 3  # standard errors within which a difference cannot be told from 0
_DOUBLINGS = 5  # of the slots in which the difference may fade
_WITNESSES = 64  # observations whose answers show memory, and later that the policy has changed
_MEMORY = (
    "the policy has memory, or draws noise from a generator of its own, so an observation has no "
    "value of its own. Return the noise as a distribution; evaluate and rollout score a policy "
    "with memory"
)
_RUNS = 4_096  # that are played side by side: a network's layers then stay in the cache
_LEVEL_ROWS = 64  # among which the requests are shared out for `δ`: it is then right to 1 %
_ROWS, _LEVEL = 0, 1  # keep the seeds of those two apart


def new_seed(*key: int) -> int:
    return int(np.random.SeedSequence(key).generate_state(1)[0])


@dataclass(frozen=True, eq=False)
class Branches:
    policy: PolicyLike
    arrays: ScenarioArrays
    deterministic: bool
    bonus: Bonus | None

    def batch(self, start: State, seed: int) -> Batch:
        batch = Batch(self.arrays, SharedStream(np.random.default_rng(seed), len(start.phase)))
        batch.state = start
        return batch

    def _play(
        self, start: State, seed: int, first: Floats | None
    ) -> Iterator[tuple[Floats, State]]:
        """Yield each slot's cost less its bonus, and the next state. Seed the global generators."""
        batch, noise = self.batch(start, seed), np.random.default_rng([seed, 1])
        while True:
            seen = batch.observe()
            bonus = self.bonus(seen) if self.bonus and first is None else 0.0
            own = self._ask(seen, noise)[0].clip(0, 1)  # also if unused, to keep the noise in step
            yield batch.play(own if first is None else first)[0] - bonus, batch.state
            first = None

    def _ask(self, seen: Floats32, noise: np.random.Generator) -> tuple[Floats, object]:
        layout = self.arrays.layout
        return ask(self.policy, layout, seen, deterministic=self.deterministic, generator=noise)

    def cost(self, start: State, gamma: float, seed: int, first: Floats | None = None) -> Floats:
        """Return each run's discounted cost up to the horizon. `first` are its first fractions."""
        with seeded(seed):
            slots = islice(self._play(start, seed, first), self.horizon)
            return sum((gamma**t * cost for t, (cost, _) in enumerate(slots)), np.zeros(()))

    def states(
        self, start: State, slots: int, seed: int, first: Floats | None = None
    ) -> list[State]:
        """Return the state after each of so many slots."""
        with seeded(seed):
            return [state for _, state in islice(self._play(start, seed, first), slots)]

    def settled(self, runs: int, seed: int, slots: int | None = None) -> State:
        """Return states from the policy's long run."""
        batch = Batch(self.arrays, SharedStream(np.random.default_rng([seed, 2]), runs))
        batch.restart()
        slots = slots or max(warm_up(self.arrays.layout.waits), self.horizon)
        with seeded(seed):
            return next(islice(self._play(batch.state, seed, None), slots - 1, None))[1]

    @cached_property
    def horizon(self) -> int:
        """Return the slots in which the effect of deferring all, against none, fades.

        With `Δ` that effect on pending work in one pair of branches, and `Δ'` in another pair from
        the same state, `E[Δ·Δ']` is the square of the mean effect, free of their noise.
        """
        waits = self.arrays.layout.waits
        start = self.settled(_PAIRS, 0, warm_up(waits)).rows(np.tile(np.arange(_PAIRS), 2))
        nothing, quiet = np.zeros_like(start.pending), waits // 2 + 2
        for slots in ((4 * waits + 12) * 2**k for k in range(_DOUBLINGS)):
            one, other = (self.states(start, slots, 1, first) for first in (nothing, nothing + 1))
            effects = np.array([a.pending - b.pending for a, b in zip(one, other, strict=True)])
            squares = (effects[:, :_PAIRS] * effects[:, _PAIRS:]).sum(axis=2)
            mean, error = squares.mean(axis=1), squares.std(axis=1) / np.sqrt(_PAIRS)
            felt = np.flatnonzero(mean > np.maximum(_FADED**2 * mean[0], _DOUBT * error))
            if (horizon := max(felt.max(initial=0) + 1, waits) + quiet) <= slots:
                return int(horizon)
        raise NumericalError(
            f"under this policy an action still has an effect after {slots:,} slots, so its values "
            "cannot be sampled; evaluate gives its cost"
        )

    def witness(self, order: slice = slice(None)) -> Floats:
        """Return the answers to some observations, with the same noise each time."""
        seen = example_observations(self.arrays, count=_WITNESSES)[order].copy()
        with seeded(0):
            actions, state = self._ask(seen, np.random.default_rng(0))
        if state is not None:
            raise ValueError(_MEMORY)
        return actions

    def check(self) -> Floats:
        """Refuse a policy with memory, or one that mixes rows. Return its `witness`."""
        first = self.witness()
        self.witness(slice(None, None, -1))
        if not all(np.array_equal(first, self.witness()) for _ in range(2)):
            raise ValueError(_MEMORY)
        played = self.arrays.layout.observe(self.settled(_WITNESSES, 0, self.arrays.layout.waits))
        if mixes_rows(self.policy, self.arrays, [played], self.deterministic):
            raise ValueError(MIXES_ROWS)
        return first


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledValues(PolicyValues):
    branches: Branches = field(repr=False)
    rollouts: int
    seed: int
    _witness: Floats = field(repr=False)

    def _rows(self, observation: ArrayLike, fractions: Floats | None = None) -> RowValues:
        if not np.array_equal(self._witness, self.branches.witness()):
            raise ValueError(CHANGED)
        return _SampledRows(self, self.branches.arrays.layout.read_state(observation), fractions)

    @cached_property
    def empty_values(self) -> Samples:
        """Return `V(e)`, `(rollouts, phases)`."""
        arrays, states = self.branches.arrays, empty_states(self.branches.arrays)
        p = np.column_stack([np.zeros(arrays.phases), arrays.p]).ravel()  # `D(e)` is 0
        share = arrays.stationary[states.phase] * p * (states.demand.sum(axis=1) ** 2)
        copies = np.where(p > 0, 1 + _LEVEL_ROWS * share // (share.sum() or 1), 0).astype(np.intp)
        rows = np.repeat(np.arange(len(p)), copies)
        weights = (p[rows] / copies[rows])[:, None] * np.eye(arrays.phases)[states.phase[rows]]
        delta = _SampledRows(self, states.rows(rows), None, _LEVEL).over_empty() @ weights
        idle = arrays.layout.observe(states)[states.arrival_type == 0]
        bonus = self.branches.bonus(idle) if self.branches.bonus else 0.0
        levels = self.gamma * delta @ arrays.transition.T - bonus
        return np.array([arrays.phase_values(each, self.gamma) for each in levels])


@dataclass(frozen=True, eq=False)
class _SampledRows:
    values: SampledValues
    state: State
    fractions: Floats | None
    stream: int = _ROWS

    def value(self) -> Samples:
        return self.over_empty() + self.values.empty_values[:, self.state.phase]

    def q(self) -> Samples:
        return self._given - self._empty + self.values.empty_values[:, self.state.phase]

    def advantage(self) -> Samples:
        return self._given - self._own

    def over_empty(self) -> Samples:
        return self._own - self._empty

    @cached_property
    def _own(self) -> Samples:
        return self._costs(self.state)

    @cached_property
    def _given(self) -> Samples:
        return self._costs(self.state, self.fractions)

    @cached_property
    def _empty(self) -> Samples:
        pending, demand, *rest = self.state
        return self._costs(State(0 * pending, 0 * demand, *rest))

    def _costs(self, start: State, first: Floats | None = None) -> Samples:
        """Return `G`, `(rollouts, n)`. Each place in it has the same luck in every call."""
        values, count = self.values, len(start.phase)
        costs = np.empty(values.rollouts * count)
        for place in range(0, len(costs), _RUNS):
            part = np.arange(place, min(place + _RUNS, len(costs)))
            rows, seed = part % count, new_seed(values.seed, self.stream, place)
            fractions = None if first is None else first[rows]
            costs[part] = values.branches.cost(start.rows(rows), values.gamma, seed, fractions)
        return costs.reshape(values.rollouts, count)


def sampled_values(
    policy: PolicyLike, scenario: Scenario, options: ValueOptions
) -> tuple[SampledValues, list[str]]:
    """Return the values and the text of their warnings."""
    warnings = prepare_to_sample(policy, scenario, options.deterministic)
    branches = Branches(policy, arrays_of(scenario), options.deterministic, options.bonus)
    values = SampledValues(
        scenario=scenario,
        gamma=options.gamma,
        method="rollout",
        residual=np.nan,
        branches=branches,
        rollouts=options.rollouts,
        seed=options.seed,
        _policy=policy,
        _witness=branches.check(),
    )
    return values, warnings
