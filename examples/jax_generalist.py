"""Train one policy that sees `p` and `d`, and score it exactly on values that it never met.

One `vmap` plays all the scenarios of a grid (pip install '.[jax]' optax).
"""

import itertools

import jax
import jax.numpy as jnp
import optax

import deferred_service as ds
from deferred_service.envs import as_policy
from deferred_service.envs.jax import make

UPDATES, SLOTS, WIDTH = 3_000, 32, 64
TRAINED_ON = jnp.array(list(itertools.product([0.1, 0.3, 0.5, 0.7, 0.9], [0.1, 0.3, 1, 3, 10])))
NEVER_MET = (0.2, 0.2), (0.4, 5.0), (0.6, 0.5), (0.8, 2.0)

env, params = make("default", for_learning=True, center_rewards=False)
optimizer = optax.adam(optax.cosine_decay_schedule(1e-2, UPDATES))


def act(weights, p, d, seen):
    inputs = jnp.append(seen, jnp.array([2 * p - 1, jnp.log10(d), 1]))
    return jnp.tanh(inputs @ weights["hidden"]) @ weights["output"]


def episode_cost(weights, key, p, d):
    own = params.replace(p=p, d=d)

    def slot(run, key):
        seen, state, reward, *_ = env.step(key, run[1], act(weights, p, d, run[0]), own)
        return (seen, state), -reward

    keys = jax.random.split(key, SLOTS + 2)
    (seen, state), costs = jax.lax.scan(slot, env.reset(keys[0], own), keys[2:])
    # One more slot charges for what was last deferred. Its own action learns nothing from it.
    last = act(jax.lax.stop_gradient(weights), p, d, seen)
    return (costs.sum() - env.step(keys[1], state, last, own)[2]) / p


def update(carry, key):
    weights, moments = carry
    keys = jax.random.split(key, len(TRAINED_ON))
    every = jax.vmap(episode_cost, (None, 0, 0, 0))
    gradient = jax.grad(lambda weights: every(weights, keys, *TRAINED_ON.T).mean())(weights)
    change, moments = optimizer.update(gradient, moments)
    return (optax.apply_updates(weights, change), moments), None


first, training = jax.random.split(jax.random.key(0))
weights = {"hidden": 0.5 * jax.random.normal(first, (5, WIDTH)), "output": jnp.zeros(WIDTH)}
carry = weights, optimizer.init(weights)
(weights, _), _ = jax.lax.scan(update, carry, jax.random.split(training, UPDATES))

actor = jax.jit(jax.vmap(act, (None, None, None, 0)))
for p, d in NEVER_MET:
    policy = as_policy(jax.tree_util.Partial(actor, weights, p, d), env)
    result = ds.evaluate(policy, ds.Scenario(p=p, d=d))
    print(f"p={p} d={d}: saving {result.saving:.4f}, gap {result.gap:.4%}")
