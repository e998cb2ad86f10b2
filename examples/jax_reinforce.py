"""REINFORCE in JAX, with its gradient beside the true one (pip install '.[jax]').

The true gradient shrinks as the policy improves, and the estimate's noise does not.
"""

from functools import partial

import jax
import jax.numpy as jnp
from scipy import stats

import deferred_service as ds
from deferred_service.envs.jax import make

UPDATES, COPIES, SLOTS, RATE, GAMMA = 200, 64, 128, 1.0, 0.9

env, _ = make("default", for_learning=True, center_rewards=False, max_episode_steps=-1)


def mean_and_deviation(params, seen):
    return seen @ params["weights"] + params["bias"], jnp.exp(params["log_std"])


def actor(params, seen):
    """`ground_truth` takes the noise as a distribution of SciPy's."""
    return stats.norm(*mean_and_deviation(params, seen))


def slot(params, runs, key):
    (seen, state), keys = runs, jax.random.split(key, COPIES + 1)
    mean, deviation = mean_and_deviation(params, seen)
    action = mean + deviation * jax.random.normal(keys[0], mean.shape)
    following, state, reward, *_ = jax.vmap(env.step)(keys[1:], state, action)
    return (following, state), (seen, action, reward)


@jax.jit
def estimate(params, runs, key):
    """Play a rollout. An advantage is a return less the mean of the copies."""
    keys = jax.random.split(key, SLOTS)
    runs, (seen, actions, rewards) = jax.lax.scan(partial(slot, params), runs, keys)
    later = jnp.arange(SLOTS) - jnp.arange(SLOTS)[:, None]
    returns = jnp.triu(GAMMA ** abs(later)) @ rewards
    advantages = (returns - returns.mean(axis=1, keepdims=True)).ravel()
    seen, actions = seen.reshape(-1, 2), actions.reshape(-1, 1)

    def objective(params):
        scores = jax.scipy.stats.norm.logpdf(actions, *mean_and_deviation(params, seen))
        return (advantages * scores[:, 0]).mean()

    return runs, seen, actions, advantages, jax.grad(objective)(params)


start, *keys = jax.random.split(jax.random.key(0), UPDATES + 1)
params = {"weights": jnp.zeros((2, 1)), "bias": jnp.ones(1), "log_std": jnp.zeros(1)}
runs = jax.vmap(env.reset)(jax.random.split(start, COPIES))
for update, key in enumerate(keys):
    runs, seen, actions, advantages, uphill = estimate(params, runs, key)
    if update % 40 == 0:
        truth = ds.ground_truth(actor, env, params=params, gamma=GAMMA)
        figures = truth.compare(seen, actions, advantages=advantages, gradient=uphill)
        print(", ".join(f"{name} {figure:.3f}" for name, figure in figures.items()))
    params = jax.tree.map(lambda each, slope: each + RATE * slope, params, uphill)
