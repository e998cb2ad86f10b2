"""Runs from chosen states. Those with one seed share their arrivals and the policy's noise.

Two such *branches* differ only by how they began. That difference fades, and the *horizon* is the
number of slots after which it no longer matters.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from deferred_service._support import NumericalError, seeded
from deferred_service.evaluation._policy_values import Bonus
from deferred_service.model import (
    Array,
    Batch,
    Floats,
    Floats32,
    Ints,
    ScenarioArrays,
    SharedStream,
    State,
    example_observations,
)
from deferred_service.policies import CHANGED, MIXES_ROWS, PolicyLike, ask, mixes_rows
from deferred_service.solver.waits import warm_up

_RUNS = 512  # on which the horizon is measured
_FADED = 3e-3  # of the first difference in pending work. What is cut off is a like share.
_DOUBT = 3  # standard errors within which a difference cannot be told from 0
_DOUBLINGS = 5  # of the slots in which the difference may fade
_WITNESSES = 64  # observations whose answers show memory, and later that the policy has changed
_MEMORY = (
    "the policy has memory, or draws noise from a generator of its own, so an observation has no "
    "value of its own. Return the noise as a distribution; evaluate and rollout score a policy "
    "with memory"
)


def rows_of(state: State, rows: Ints | slice) -> State:
    return State._make(each[rows] for each in state)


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
        start = rows_of(self.settled(_RUNS, 0, warm_up(waits)), np.tile(np.arange(_RUNS), 2))
        nothing, quiet = np.zeros_like(start.pending), waits // 2 + 2
        for slots in ((4 * waits + 12) * 2**k for k in range(_DOUBLINGS)):
            one, other = (self.states(start, slots, 1, first) for first in (nothing, nothing + 1))
            effects: Array = np.array(
                [a.pending - b.pending for a, b in zip(one, other, strict=True)]
            )
            squares = (effects[:, :_RUNS] * effects[:, _RUNS:]).sum(axis=2)
            mean, error = squares.mean(axis=1), squares.std(axis=1) / np.sqrt(_RUNS)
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

    def require_same(self, witness: Floats) -> None:
        if not np.array_equal(witness, self.witness()):
            raise ValueError(CHANGED)
