"""Compiled runs of the JAX environment."""

from functools import partial
from typing import NamedTuple

import jax


class Played(NamedTuple):
    seen: jax.Array  # before the action
    action: jax.Array
    reward: jax.Array
    terminated: jax.Array
    truncated: jax.Array
    info: dict


def run(env, params, key, act, slots):
    """Play one copy with `act(observation, key)`."""

    def slot(carry, keys):
        seen, state = carry
        action = act(seen, keys[0])
        following, state, *rest = env.step(keys[1], state, action, params)
        return (following, state), Played(seen, action, *rest)

    first, key = jax.random.split(key)
    return jax.lax.scan(slot, env.reset(first, params), jax.random.split(key, (slots, 2)))[1]


def runs(env, params, act, slots, copies):
    keys = jax.random.split(jax.random.key(0), copies)
    return jax.device_get(jax.jit(jax.vmap(partial(run, env, params, act=act, slots=slots)))(keys))


def smooth(waits):
    """Return a policy for raw observations, one or a batch, in NumPy or JAX."""
    return lambda seen, key=None: 0.1 + 0.7 / (1.2 + seen[..., :waits] + 0.1 * seen[..., -1:])
