"""Train a policy for `wait-8` by gradients through the simulator (pip install '.[jax]' optax).

The cost is a smooth function of the actions, so it needs no critic and no exploration.
"""

from functools import partial

import jax
import jax.numpy as jnp
import optax

import deferred_service as ds
from deferred_service.envs import as_policy
from deferred_service.envs.jax import make

UPDATES, COPIES, SLOTS, TAIL, WIDTH = 3_000, 32, 48, 16, 64

env, _ = make("wait-8", for_learning=True, center_rewards=False, max_episode_steps=-1)
sizes = env.observation_space().shape[0], WIDTH, WIDTH, env.num_actions
optimizer = optax.adam(optax.cosine_decay_schedule(1e-2, UPDATES))


def network(layers, seen):
    for weights, bias in layers[:-1]:
        seen = jax.nn.relu(seen @ weights + bias)
    return seen @ layers[-1][0] + layers[-1][1]


def slot(layers, runs, keys):
    seen, state = runs
    seen, state, reward, *_ = jax.vmap(env.step)(keys, state, network(layers, seen))
    return (seen, state), -reward.mean()


def cost(layers, runs, key):
    """Work that is left at the end looks free. So a tail follows, which only collects its cost."""
    keys = jax.random.split(key, (SLOTS + TAIL, COPIES))
    runs, costs = jax.lax.scan(partial(slot, layers), runs, keys[:SLOTS])
    runs, later = jax.lax.scan(partial(slot, jax.lax.stop_gradient(layers)), runs, keys[SLOTS:])
    return (costs.sum() + later.sum()) / SLOTS, runs


def update(carry, key):
    layers, moments, runs = carry
    gradient, runs = jax.grad(cost, has_aux=True)(layers, runs, key)
    change, moments = optimizer.update(gradient, moments)
    return (optax.apply_updates(layers, change), moments, runs), None


start, training, *keys = jax.random.split(jax.random.key(0), 5)
layers = [
    (jax.random.normal(key, (rows, columns)) / rows**0.5, jnp.zeros(columns))
    for key, rows, columns in zip(keys, sizes, sizes[1:], strict=False)
]
carry = layers, optimizer.init(layers), jax.vmap(env.reset)(jax.random.split(start, COPIES))
(layers, *_), _ = jax.lax.scan(update, carry, jax.random.split(training, UPDATES))

result = ds.evaluate(as_policy(partial(jax.jit(network), layers), env), "wait-8")
low, high = result.gap_bounds
print(f"gap {result.gap:.3%}, sampled: from {low:.3%} to {high:.3%}")
