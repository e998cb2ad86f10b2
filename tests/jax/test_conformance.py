"""The conformance suite, on the JAX environment."""

from functools import partial

import gymnasium as gym
import jax
import numpy as np
import pytest

from deferred_service.envs.jax import make
from tests.conformance.driver import Driver, Step
from tests.conformance.test_contract import *  # noqa: F403 (pytest collects them here)


@partial(jax.jit, static_argnums=0)
def reset_all(env, keys, params):
    return jax.vmap(env.reset, (0, None))(keys, params)


@partial(jax.jit, static_argnums=0)
def step_all(env, keys, state, actions, params):
    return jax.vmap(env.step, (0, 0, 0, None))(keys, state, actions, params)


@partial(jax.jit, static_argnums=0)
def observation_bounds(env, params):
    """One compiled call is quicker than its many small operations, each compiled apart."""
    box = env.observation_space(params)
    assert (box.shape, box.dtype) == (box.high.shape, box.high.dtype)
    return box.low, box.high


class Jax(Driver):
    most_copies = 100_000
    rtol, atol = 1e-5, 1e-6  # it computes in float32
    info_describes_following = True
    shares_means = False

    def make(self, scenario, learning, limit):
        options = {} if learning is None else {"for_learning": True, **learning}
        env, params = make(scenario, **options, **limit)
        self.params = jax.device_put(params)
        return env

    def spaces(self):
        low, high = jax.device_get(observation_bounds(self.env, self.params))
        actions = self.env.action_space(self.params)
        return (
            gym.spaces.Box(low, high, dtype=high.dtype),
            gym.spaces.Box(actions.low, actions.high, actions.shape, actions.dtype),
        )

    def keys(self, slot):
        """Return a key for each copy. Splitting one in JAX would take long to compile."""
        first = (self.seed << 40) + slot * self.copies
        return np.arange(first, first + self.copies, dtype=np.uint64)[:, None].view(np.uint32)

    def reset(self, seed, pending=None):
        self.seed, self.steps = seed, 0
        seen, self.state = reset_all(self.env, self.keys(0), self.params)
        if pending is not None:
            pending = np.full((self.copies, self.waits), pending, np.float32)
            self.state = self.state.replace(pending=jax.device_put(pending))
            seen = jax.jit(jax.vmap(self.env.get_obs))(self.state)
        return np.asarray(seen)

    def step(self, actions):
        keys, actions = self.keys(self.steps + 1), np.asarray(actions, np.float32)
        following, self.state, *rest = step_all(self.env, keys, self.state, actions, self.params)
        self.steps += 1
        following, *rest, info = jax.tree.map(np.asarray, (following, *rest))
        return Step(info["final_observation"], following, *rest, info)


@pytest.fixture(scope="module")
def drive():
    return Jax
