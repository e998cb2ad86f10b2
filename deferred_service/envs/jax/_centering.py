"""`RewardShaper` for one copy, as a pure function. Its memory is a part of the state.

The means are constants to `jax.grad`. Otherwise they would cancel most of the gradient of a return.
"""

from typing import Any

import jax
import jax.numpy as jnp

from deferred_service.envs._adapters import MEMORY_STEPS, Centering, request_means
from deferred_service.model import State


def no_memory(center: Centering, phases: int, types: int) -> tuple[jax.Array, ...]:
    if center == "by_request":  # the sums of `RewardShaper`; the last request and its reward
        return jnp.zeros((3, phases, types)), jnp.zeros((phases, types)), jnp.zeros(())
    return (jnp.zeros(()), jnp.zeros(())) if center else ()  # the mean, and the slots in it


def centered(
    center: Centering, memory: Any, reward: jax.Array, state: State, first: jax.Array
) -> tuple[jax.Array, Any]:
    """Centre the reward earned in `state`, which may be an episode's `first`. Update the memory."""
    if not center:
        return reward, memory
    known = jax.lax.stop_gradient(reward)
    if center == "by_request":
        sums, request, last = memory
        added = jnp.stack([1, last, last + known])[:, None, None] * request
        sums = jnp.where(first, sums, sums * (1 - 1 / MEMORY_STEPS) + added)
        place = state.phase, state.arrival_type
        request = jnp.zeros_like(request).at[place].set(1)
        return reward - request_means(sums)[place], (sums, request, known)
    mean, slots = memory
    slots = jnp.minimum(slots + 1, MEMORY_STEPS)
    mean += (known - mean) / slots
    return reward - mean, (mean, slots)
