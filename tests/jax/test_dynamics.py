"""The JAX environment against `evaluate` and against finite differences."""

import jax
import jax.experimental
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import pytest

import deferred_service as ds
from deferred_service.envs.jax import make
from tests.jax.playing import run, runs, smooth
from tests.waits.truth import MIXED


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["many-sizes", "bursty", "ev-daily", "wait-4"])
def test_long_runs_cost_what_evaluate_says(name):
    env, params = make(name, max_episode_steps=-1)
    policy = smooth(env.num_actions)
    costs = -runs(env, params, policy, 504, 1_000).reward[:, 24:].mean(axis=1, dtype=float)
    result = ds.evaluate(policy, name)
    error = np.hypot(costs.std() / len(costs) ** 0.5, result.error)
    assert abs(costs.mean() - result.cost) < 4 * error < 0.04 * result.cost


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "adapted"), [("bursty", False), (MIXED, True)])
def test_gradients_are_finite_differences(name, adapted):
    """Through actions, states and the ends of episodes, by weights, sizes and `d`."""
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64():
        env, params = make(name, for_learning=adapted, center_rewards=False, max_episode_steps=12)
        shape = env.observation_space().shape[0], env.num_actions
        weights = jax.random.normal(jax.random.key(2), shape) / 4
        point, unravel = jax.flatten_util.ravel_pytree((weights, params.psi, params.d))

        def earned(point):
            weights, psi, d = unravel(point)
            act = lambda seen, _: jax.nn.sigmoid(seen @ weights)  # noqa: E731
            return run(env, params.replace(psi=psi, d=d), jax.random.key(3), act, 30).reward.sum()

        both, steps = jax.jit(jax.value_and_grad(earned)), 1e-6 * np.eye(len(point))
        differences = [(both(point + h)[0] - both(point - h)[0]) / 2e-6 for h in steps]
        assert np.median(np.abs(differences)) > 0.01
        np.testing.assert_allclose(both(point)[1], differences, rtol=1e-5, atol=1e-7)


def first_slots(env, params):
    """Return the reward of two slots as a function of the first action."""
    key = jax.random.key(0)
    state = env.reset(key, params)[1]

    def earned(action):
        _, following, reward, *_ = env.step(key, state, action, params)
        return reward + env.step(key, following, env.action_space().low, params)[2]

    return earned


def test_the_gradient_is_whole_at_the_ends_of_the_action_space():
    # With f deferred of 2, and 2 more to come: −(2 − 2f)² − (2 + 2f)² − (2f)², whose slope is −24f.
    slope = jax.vmap(jax.grad(first_slots(*make(ds.Scenario(p=1)))))
    assert slope(jnp.array([0.5, 1, 1.1])).tolist() == [-12, -24, 0]


@pytest.mark.thorough
@pytest.mark.parametrize("center", [True, "by_request"])
def test_centring_leaves_the_gradient_alone(center):
    envs = (make(ds.Scenario(p=1), for_learning=True, center_rewards=c) for c in (center, False))
    centred, plain = (jax.jit(jax.grad(first_slots(*each)))(0.3) for each in envs)
    assert centred == pytest.approx(plain) and plain < -0.1
