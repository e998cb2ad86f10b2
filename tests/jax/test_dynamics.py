"""The JAX environment against the NumPy one, against `evaluate`, and against finite differences."""

import gymnasium as gym
import jax
import jax.experimental
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import pytest

import deferred_service as ds
from deferred_service.envs import for_learning
from deferred_service.envs.jax import make
from deferred_service.model import BUILT_IN, WAITS, Arrivals, arrays_of
from tests.jax.playing import at_random, run, runs, smooth

MIXED = ds.Scenario(psi=[1, 2, 1], p=[0.2, 0.3, 0.2], d=0.05, max_wait=[0, 2, 1])
EPISODE, SLOTS = 25, 80


def replay(played, scenario, monkeypatch, wrap=lambda env: env, scale=1):
    """Give the NumPy environment the arrivals and actions of a run, and require the same."""
    arrays, final = arrays_of(scenario), played.info["final_observation"]
    layout, upcoming = arrays.layout, []

    def draw(self, restart=False):
        """Read the arrival from an observation alone."""
        seen = upcoming.pop()
        self.phase = int(seen[layout.phase].argmax()) if arrays.phases > 1 else 0
        demand = arrays.work[:, list(layout.max_waits)]
        return int(np.abs(demand - scale * seen[layout.demand]).sum(axis=1).argmin())

    monkeypatch.setattr(Arrivals, "draw", draw)
    env = wrap(gym.make("DeferredService-v0", scenario=scenario, max_episode_steps=EPISODE))
    close = {"rtol": 1e-5, "atol": 1e-6 * (arrays.largest / scale) ** 2}
    truncated = True
    for slot, action in enumerate(played.action):
        if truncated:
            upcoming.append(played.seen[slot])
            seen, info = env.reset()
        np.testing.assert_allclose(played.seen[slot], seen, rtol=1e-5, atol=1e-6)
        assert slot == 0 or played.info["arrival_type"][slot - 1] == info["arrival_type"]
        upcoming.append(final[slot])
        seen, reward, terminated, truncated, info = env.step(action)
        np.testing.assert_allclose(final[slot], seen, rtol=1e-5, atol=1e-6)
        np.testing.assert_allclose(played.reward[slot], reward, **close)
        assert (played.terminated[slot], played.truncated[slot]) == (terminated, truncated)
        for key in "served", "deferred", "service_cost", "waiting_cost":
            np.testing.assert_allclose(played.info[key][slot], info[key], rtol=1e-5, atol=1e-5)
    assert played.truncated.sum() == len(played.action) // EPISODE


def one_run(env, params, slots=SLOTS):
    return jax.device_get(run(env, params, jax.random.key(1), at_random(env), slots))


@pytest.mark.parametrize("name", [*BUILT_IN, *WAITS, MIXED], ids=lambda name: str(name)[:12])
def test_the_same_arrivals_give_the_numpy_environments_episodes(name, monkeypatch):
    env, params = make(name, max_episode_steps=EPISODE)
    replay(one_run(env, params), env.scenario, monkeypatch)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("default", {}),
        (MIXED, {"center_rewards": False, "logit_bound": 1}),
        ("bursty", {"center_rewards": "by_request"}),
    ],
)
def test_the_adapters_are_those_of_for_learning(name, options, monkeypatch):
    env, params = make(name, for_learning=True, max_episode_steps=EPISODE, **options)
    played = one_run(env, params, 1_100)  # past the memory of the running mean
    scale = max(env.scenario.psi)
    replay(played, env.scenario, monkeypatch, lambda env: for_learning(env, **options), scale)


@pytest.mark.parametrize("name", ["many-sizes", "bursty", "ev-daily", "wait-4"])
def test_long_runs_cost_what_evaluate_says(name):
    env, params = make(name, max_episode_steps=-1)
    policy = smooth(env.num_actions)
    costs = -runs(env, params, policy, 504, 1_000).reward[:, 24:].mean(axis=1, dtype=float)
    result = ds.evaluate(policy, name)
    error = np.hypot(costs.std() / len(costs) ** 0.5, result.error)
    assert abs(costs.mean() - result.cost) < 4 * error < 0.04 * result.cost


def test_episodes_start_in_the_stationary_phase_whatever_the_last_one_was():
    env, params = make("bursty", max_episode_steps=1)
    busy = runs(env, params, smooth(1), 2, 20_000).seen[..., -1]
    assert busy.mean(axis=0) == pytest.approx([1 / 3, 1 / 3], abs=0.012)
    assert abs(np.corrcoef(busy.T)[0, 1]) < 0.025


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


@pytest.mark.parametrize("center", [True, "by_request"])
def test_centring_leaves_the_gradient_alone(center):
    envs = (make(ds.Scenario(p=1), for_learning=True, center_rewards=c) for c in (center, False))
    centred, plain = (jax.grad(first_slots(*each))(0.3) for each in envs)
    assert centred == pytest.approx(plain) and plain < -0.1
