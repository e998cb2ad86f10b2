"""Train rejax's PPO on many seeds in one `vmap`, and score each exactly (pip install rejax)."""

from functools import partial

import jax
import numpy as np
import optax
from rejax import PPO

import deferred_service as ds
from deferred_service.envs import as_policy
from deferred_service.envs.jax import make

SEEDS, STEPS = 16, 2**17

# rejax unpacks five values, and takes the end of an episode for a termination: make ends rare.
env, params = make("default", for_learning=True, legacy=True, max_episode_steps=10_000)
ppo = PPO.create(
    env=env,
    env_params=params,
    agent_kwargs={"hidden_layer_sizes": (32, 32), "activation": "tanh"},
    total_timesteps=STEPS,
    eval_freq=STEPS,
    num_envs=64,
    num_steps=32,
    num_epochs=4,
    num_minibatches=4,
    learning_rate=optax.linear_schedule(5e-3, 0, STEPS // (64 * 32) * 4 * 4),  # over all updates
    gae_lambda=0.5,
    ent_coef=0.0,
).replace(eval_callback=lambda *_: ())  # centred returns say nothing; the gap follows
trained, _ = jax.jit(jax.vmap(ppo.train))(jax.random.split(jax.random.key(0), SEEDS))


@jax.jit
def mean_action(weights, seen):
    """`ppo.make_act` would sample. With `normalize_observations`, apply that here too."""
    return ppo.actor.apply(weights, seen, method=lambda net, x: net.action_mean(net.features(x)))


gaps = []
for seed in range(SEEDS):
    weights = jax.tree.map(lambda leaf, seed=seed: leaf[seed], trained.actor_ts.params)
    gaps.append(ds.evaluate(as_policy(partial(mean_action, weights), env), "default").gap)
print(f"{SEEDS} seeds: median gap {np.median(gaps):.3%}, worst gap {max(gaps):.3%}")
