"""The check that a policy has no memory, and no noise but what it declares."""

from collections.abc import Callable
from contextlib import nullcontext, suppress

import numpy as np

from deferred_service._support import silenced
from deferred_service.model import Array, Floats, Floats32, ScenarioArrays, example_observations
from deferred_service.policies._asking import actor_of
from deferred_service.policies._distributions import NotExact
from deferred_service.policies._policy import MemorylessPolicy, PolicyLike
from deferred_service.policies.libraries import library_of, shortened_precision

CHANGED = "the policy has changed since policy_values was called; call policy_values again"
REPEATS = 100  # calls that catch one coin for the whole batch, as in ε-greedy, down to ε ≈ 0.05
# Asked again, the same batch must give the same actions. Another batch may round differently,
# in a network of short floats by some units in their last place: 0.008 in TF32, 0.06 in bfloat16.
_SAME_BATCH, _OTHER_BATCH, _LAST_PLACES = 1e-9, 1e-4, 8
BATCH_OF_ONE = 0.01  # of a fraction: it takes other kernels, which may have short floats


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
        trials += [(np.array([row]), max(other_batch, BATCH_OF_ONE)) for row in alone[[0, -1]]]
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
