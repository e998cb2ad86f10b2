"""Checks that a policy has no memory or hidden noise, and that it answers each row by itself.

Runs are sampled side by side, so a policy that reads the other rows would be scored for something
that it never does alone. Each batch is therefore asked again with only some of its rows, which
keep their places and fill those of the others. Single rows are also asked as a batch of one.

Both questions get the same seed, and so the same noise, unless the policy draws from a generator of
its own. So a difference counts only if it has the same sign in every one of many rounds.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from functools import cached_property, partial

import numpy as np

from deferred_service._support import seeded, silenced
from deferred_service.model import (
    Array,
    Floats,
    Floats32,
    Ints,
    Layout,
    ScenarioArrays,
    example_observations,
)
from deferred_service.policies._asking import MemorylessPolicy, PolicyLike, actor_of, ask
from deferred_service.policies._distributions import NotExact
from deferred_service.policies.libraries import library_of, shortened_precision

CHANGED = "the policy has changed since policy_values was called; call policy_values again"
REPEATS = 100  # calls that catch one coin for the whole batch, as in ε-greedy, down to ε ≈ 0.05
# Asked again, the same batch must give the same actions. Another batch may round differently,
# in a network of short floats by some units in their last place: 0.008 in TF32, 0.06 in bfloat16.
_SAME_BATCH, _OTHER_BATCH, _LAST_PLACES = 1e-9, 1e-4, 8
_BATCH_OF_ONE = 0.01  # of a fraction: it takes other kernels, which may have short floats
MIXES_ROWS = (
    "the policy's action for an observation depends on its place in the batch or on the other "
    "rows, as with noise from a key that never changes, or BatchNorm in training mode. Let it "
    "answer each row by itself: return the mean action, or the noise as a distribution, and put "
    "the network into evaluation mode"
)
_SINGLES = 4  # rows of each batch that are asked without any other
_ROUNDS = 40  # noise keeps its sign so long once in 5e11, and a check compares under 1e6 numbers
_LATER_SLOTS = 2  # by then, what a state has taken from other rows shows in the action

_Ask = Callable[[Floats32, int], Floats]  # a batch and a seed give the fractions


def rounding_of(policy: PolicyLike) -> float:
    """Return how far the policy's answer to an observation may depend on the batch around it."""
    actor = actor_of(policy)
    precision = max(library_of(actor).precision(actor), shortened_precision())
    return max(_OTHER_BATCH, _LAST_PLACES * precision)


def hides_nothing(policy: PolicyLike, deterministic: bool = True) -> bool:
    """Return whether the policy's actor is of a kind that always gives the same answer."""
    actor = actor_of(policy)
    return isinstance(actor, MemorylessPolicy) or (deterministic and library_of(actor).known_noise)


def check_repeatable(
    policy: PolicyLike, arrays: ScenarioArrays, wanted: Array, answer: Callable[[Floats32], Floats]
) -> None:
    """Require the same `answer`, a number an observation, whenever and however it is asked."""
    if not wanted.any():
        return
    probe = example_observations(arrays, wanted)
    first, other_batch = answer(probe.copy()), rounding_of(policy)
    every = np.arange(len(probe))
    trials = [(every, _SAME_BATCH), (every[len(probe) // 3 :: -2], other_batch)]
    if not hides_nothing(policy):
        # Rows of all kinds without any other. Each comes twice, as `squeeze` breaks a batch of one.
        alone = np.linspace(0, len(probe) - 1, REPEATS).astype(int)
        trials += [(np.array([row, row]), other_batch) for row in alone]
        trials += [(np.array([row]), max(other_batch, _BATCH_OF_ONE)) for row in alone[[0, -1]]]
        # With one size, a memory of the last demand would hold the same in all those calls.
        idle = probe.copy()
        idle[:, arrays.layout.demand] = 0
        with suppress(Exception), silenced():  # a policy need have no answer without a request
            answer(idle)
    for rows, slack in trials:
        again = before = first[rows]
        with suppress(Exception) if len(rows) == 1 else nullcontext():  # it need not take one row
            again = answer(probe[rows])
        differ = np.abs(again - before) > slack * np.maximum(1, np.abs(before))
        if differ.any():
            row = differ.argmax()
            raise NotExact(
                f"the policy answers the observation {arrays.layout.amounts(probe[rows][row])} in "
                f"two ways, {before[row]:.9g} and {again[row]:.9g}. It has memory, or noise that "
                "it does not return as a distribution, or it reads the other rows of its batch"
            )


def mixes_rows(
    policy: PolicyLike, arrays: ScenarioArrays, played: Sequence[Floats32], deterministic: bool
) -> bool:
    """Return whether an action depends on other rows: in batches that were `played`, or made up."""
    layout, places = arrays.layout, np.arange(len(played[0]))
    if len(places) == 1 or isinstance(actor_of(policy), MemorylessPolicy):
        return False
    asking = partial(_fractions, policy, layout, deterministic)
    as_played, any_size = partial(asking, np.ones(len(places), bool)), partial(asking, None)
    steady, slack = _is_steady(as_played, played), rounding_of(policy)
    if not steady:
        as_played = partial(_second_answer, as_played)
    for turn, batch in enumerate([*played, example_observations(arrays, count=len(places))]):
        matters = layout.read_work(batch)[0][:, 1:] > 0
        halves, singles = _parts(batch, layout, matters, turn / len(played))
        together, apart = _RowTrial(as_played, batch), _RowTrial(any_size, batch)
        for kept in *halves, *singles:
            rows = np.resize(kept, len(batch))
            rows[kept] = kept
            if together.differs(rows, matters[rows] & (steady | (rows == places))[:, None], slack):
                return True
        other_size = max(slack, _BATCH_OF_ONE)
        if steady and any(apart.differs(row, matters[row], other_size) for row in singles):
            return True
    return False


def _is_steady(answer: _Ask, batches: Sequence[Floats32]) -> bool:
    """Without noise or a memory of its own, a row must get its answer in any place, and alone."""
    with suppress(Exception):  # as in a `_RowTrial`
        forwards = [answer(batch, 0) for batch in batches]
        return np.array_equal(forwards[::-1], [answer(batch, 1) for batch in reversed(batches)])
    return False


def _second_answer(answer: _Ask, batch: Floats32, seed: int) -> Floats:
    """A policy that keeps a memory by itself may remember another row of the batch before."""
    answer(batch, seed)
    return answer(batch, seed)


def _fractions(
    policy: PolicyLike,
    layout: Layout,
    deterministic: bool,
    starts: Array | None,
    batch: Floats32,
    seed: int,
) -> Floats:
    """Return the actions. A policy with a state gets the batch again, as that may mix the rows."""
    asking = partial(
        ask, policy, layout, deterministic=deterministic, generator=np.random.default_rng(seed)
    )
    with seeded(seed), silenced():
        actions, state = asking(batch.copy(), episode_start=starts)
        for _ in range(0 if state is None else _LATER_SLOTS):
            actions, state = asking(
                batch.copy(), state=state, episode_start=np.zeros(len(batch), bool)
            )
    return actions.clip(0, 1)


def _parts(
    batch: Floats32, layout: Layout, matters: Array, shift: float
) -> tuple[list[Ints], list[Ints]]:
    """Return the quieter and the busier half of the rows, and single rows from all over that order.

    The single ones have work to decide on, and `shift`, from 0 to 1, moves them along the order.
    """
    order = np.lexsort((batch[:, layout.pending].sum(axis=1), batch[:, layout.demand].sum(axis=1)))
    deciding = order[matters[order].any(axis=1)]
    ranks = (np.arange(_SINGLES) + shift) / _SINGLES * (len(deciding) - 1)
    singles = np.unique(deciding[ranks.astype(int)]) if len(deciding) else deciding
    return np.array_split(order, 2), list(singles[:, None])


class _RowTrial:
    """Compares the answers to a batch with those to some of its rows."""

    def __init__(self, answer: _Ask, batch: Floats32) -> None:
        self._answer, self._batch = answer, batch

    def differs(self, rows: Ints, compared: Array, slack: float) -> bool:
        """Return whether `batch[rows]` always gets more, or always less, than in the batch."""
        pooled = compared.any(axis=0)  # the mean over the rows shows a change under their noise
        more, less = np.vstack([compared, pooled]), np.vstack([compared, pooled])
        for seed in range(_ROUNDS):
            try:
                change = self._change(rows, seed)
            except Exception:  # a policy need not take a batch of one, or any that it has not met
                return False
            mean = (change * compared).sum(axis=0) / np.maximum(compared.sum(axis=0), 1)
            change = np.vstack([change, mean])
            more &= change > slack
            less &= change < -slack
            if not (more | less).any():
                return False
        return True

    def _change(self, rows: Ints, seed: int) -> Floats:
        """The two take turns to go first, or a drift from call to call would keep its sign too."""
        answer, batch = self._answer, self._batch
        if seed % 2:
            return answer(batch[rows], seed) - answer(batch, seed)[rows]
        whole = answer(batch, seed) if seed else self._first
        return answer(batch[rows], seed) - whole[rows]

    @cached_property
    def _first(self) -> Floats:
        """Most comparisons end in their first round, so they share this answer."""
        return self._answer(self._batch, 0)
