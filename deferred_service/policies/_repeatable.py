"""The check that a policy has no memory, and no noise but what it declares."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from deferred_service._support import silenced
from deferred_service.model import Array, Floats, Floats32, ScenarioArrays, State, arrival_tables
from deferred_service.policies._asking import inner_policies
from deferred_service.policies._laws import NotExact
from deferred_service.policies._policy import MemorylessPolicy, PolicyLike
from deferred_service.policies._sb3 import is_sb3
from deferred_service.policies._torch import module_of, precision_of

_PROBES = 1024  # observations asked twice: enough to catch noise on one in a hundred
_STRIDE = 7919  # a prime, which spreads the probes over all requests
_REPEATS = 100  # calls that catch one coin for the whole batch, as in ε-greedy, down to ε ≈ 0.05
# Asked again, the same batch must give the same actions. Another batch may round differently,
# in a network of short floats by some units in their last place.
_SAME_BATCH, _OTHER_BATCH, _LAST_PLACES = 1e-9, 1e-4, 8


def probes(arrays: ScenarioArrays, wanted: Array, count: int = _PROBES) -> Floats32:
    """Return observations spread over pending values and the `wanted` `(phases, sizes)`."""
    phase, size = np.nonzero(wanted)
    request = np.arange(count) * _STRIDE % len(phase)
    spread = np.linspace(0, arrays.largest, count)
    pending = np.column_stack([np.roll(spread, k * _STRIDE) for k in range(arrays.layout.waits)])
    types = size[request] + 1
    demand = arrival_tables(arrays).demand[types]
    return arrays.layout.observe(State(pending, demand, phase[request], types))


def rounding_of(policy: PolicyLike) -> float:
    """Return how far the policy's answer to an observation may depend on the batch around it."""
    module = module_of(inner_policies(policy)[-1])
    return max(_OTHER_BATCH, 0.0 if module is None else _LAST_PLACES * precision_of(module))


def check_repeatable(
    policy: PolicyLike, arrays: ScenarioArrays, wanted: Array, answer: Callable[[Floats32], Floats]
) -> None:
    """Require the same `answer`, a number an observation, whenever and however it is asked."""
    if not wanted.any():
        return
    probe, actor = probes(arrays, wanted), inner_policies(policy)[-1]
    first, other_batch = answer(probe.copy()), rounding_of(policy)
    trials = [(slice(None), _SAME_BATCH), (slice(_PROBES // 3, None, -2), other_batch)]
    if not (isinstance(actor, MemorylessPolicy) or is_sb3(actor)):
        trials += [(slice(row, row + 2), other_batch) for row in range(_REPEATS)]
        # With one size, a memory of the last demand would hold the same in all those calls.
        idle = probe.copy()
        idle[:, arrays.layout.demand] = 0
        with suppress(Exception), silenced():  # a policy need have no answer without a request
            answer(idle)
    for rows, slack in trials:
        again, before = answer(probe[rows].copy()), first[rows]
        differ = np.abs(again - before) > slack * np.maximum(1, np.abs(before))
        if differ.any():
            row = differ.argmax()
            raise NotExact(
                f"the policy answers the observation {arrays.layout.amounts(probe[rows][row])} in "
                f"two ways, {before[row]:.9g} and {again[row]:.9g}. It has memory, or noise that "
                "it does not return as a distribution"
            )
