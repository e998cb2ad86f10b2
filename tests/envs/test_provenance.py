"""A model is not scored under other wrappers than it learned on, where it can tell."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import deferred_service as ds
from deferred_service.agents import GapCallback, make_vec_env
from deferred_service.baselines import NoisyPolicy
from deferred_service.doctor import probes
from deferred_service.envs import as_policy, for_learning
from deferred_service.runs.standin import Worlds, spec_of
from tests.envs.stacks import ID, Counts, Halve, Smooths, build

pytestmark = pytest.mark.filterwarnings("ignore:.*precision lowered")
SCORES = ds.evaluate, ds.exploitability, ds.rollout, ds.policy_values


def two_bins(env):
    return wrappers.TransformAction(env, lambda a: np.array([0.25 + a / 2]), gym.spaces.Discrete(2))


def reloaded(model):
    model.save("model.zip")
    return type(model).load("model.zip")


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("algorithm", "wrap", "shows_in_spaces"),
    [
        (PPO, wrappers.NormalizeObservation, True),
        (PPO, lambda env: wrappers.RescaleObservation(env, -1, 1), True),
        (PPO, for_learning, True),
        (DQN, two_bins, True),
        (PPO, Halve, False),
        (PPO, lambda env: wrappers.TransformObservation(env, lambda o: o / 2, None), False),
        (PPO, lambda env: VecNormalize(DummyVecEnv([lambda: env])), False),
    ],
)
def test_a_bare_model_is_refused_with_a_pointer_to_as_policy(algorithm, wrap, shows_in_spaces):
    env = wrap(gym.make(ID))
    model = algorithm("MlpPolicy", env, seed=0)
    bare = [reloaded(model), model.policy] if shows_in_spaces else []
    for policy in model, NoisyPolicy(model, 0.1), *bare:
        for score in SCORES:
            with pytest.raises(ValueError, match="as_policy"):
                score(policy, "default")
    for actor in model, *bare:
        with pytest.raises(ValueError, match="wrapped as it was for learning"):
            as_policy(actor, gym.make(ID))
    assert ds.evaluate(as_policy(model, env), "default").gap > 0


def test_a_raw_model_is_scored_under_harmless_wrappers_and_on_other_sizes():
    model = PPO("MlpPolicy", wrappers.NormalizeReward(Counts(gym.make(ID))), seed=0)
    for name in "default", "mostly-large":
        expected = ds.evaluate(lambda o: model.predict(o, deterministic=True)[0], name)
        assert ds.evaluate(model, name) == ds.evaluate(reloaded(model), name) == expected
        assert ds.evaluate(as_policy(model, gym.make(ID, scenario=name)), name) == expected
    adapted = PPO("MlpPolicy", make_vec_env(), seed=0)
    assert ds.evaluate(as_policy(adapted, make_vec_env("mostly-large")), "mostly-large").gap > 0


def test_an_environment_that_cannot_be_checked_has_a_way_out():
    model = PPO("MlpPolicy", Smooths(gym.make(ID)), seed=0)
    with pytest.raises(ValueError, match=r"pass model\.policy.*Smooths"):
        ds.evaluate(model, "default")
    assert ds.evaluate(model.policy, "default").gap > 0


@pytest.mark.filterwarnings("ignore:This process.*multi-threaded:DeprecationWarning")
def test_what_a_model_can_no_longer_tell_is_a_warning():
    env = SubprocVecEnv([lambda: Halve(gym.make(ID))], start_method="fork")
    model = PPO("MlpPolicy", env, seed=0)
    with pytest.raises(ValueError, match="as_policy"):
        ds.evaluate(model, "default")
    env.close()
    with pytest.warns(UserWarning, match="cannot be checked"):
        ds.evaluate(model, "default")
    scaled = PPO("MlpPolicy", wrappers.RescaleObservation(gym.make(ID), 0, 1), seed=0)
    with pytest.warns(UserWarning, match="up to 1"):
        ds.evaluate(reloaded(scaled), "default")


def test_a_new_normaliser_is_not_taken_for_the_trained_one():
    model = PPO("MlpPolicy", wrappers.NormalizeObservation(gym.make(ID)), n_steps=64).learn(64)
    with pytest.raises(ValueError, match="no statistics yet"):
        as_policy(reloaded(model), wrappers.NormalizeObservation(gym.make(ID)))


@pytest.mark.thorough
def test_the_callback_follows_a_stack_and_does_not_change_the_learning():
    def learn(callback):
        env = wrappers.NormalizeObservation(build(["rescale", "halve"], "default"))
        env = wrappers.NormalizeReward(env)
        model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(128, callback)
        return ds.evaluate(as_policy(model, env), "default").gap

    callback = GapCallback(every=64)
    assert learn(callback) == callback.history[-1].gap == learn(None)


def test_the_callback_does_not_pick_one_of_several_scenarios():
    env = DummyVecEnv([lambda p=p: for_learning(gym.make(ID, p=p)) for p in (0.5, 0.9)])
    with pytest.raises(ValueError, match="different scenarios"):
        PPO("MlpPolicy", env, n_steps=32).learn(64, GapCallback())
    PPO("MlpPolicy", env, n_steps=32).learn(64, callback := GapCallback("busy", every=64))
    assert callback.history[-1].gap > 0


@pytest.mark.parametrize("scenario", [None, "default"])
def test_a_task_without_a_scenario_has_no_gap(scenario):
    env = for_learning(gym.make(spec_of(Worlds(probes.__name__, probes.ProbeSetup("Observation")))))
    model = PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1)
    model.learn(32, callback := GapCallback(scenario))
    assert (model.num_timesteps, callback.history) == (32, [])


def normalised(steps=100):
    env = VecNormalize(make_vec_env(n_envs=8, seed=0))
    env.reset()
    for _ in range(steps):
        env.step(np.random.default_rng(0).normal(size=(8, 1)))
    return env


def with_statistics_of(other, env):
    env = VecNormalize(env, training=False)
    env.obs_rms = other.obs_rms.copy()
    return env


@pytest.mark.filterwarnings("ignore:This process.*multi-threaded:DeprecationWarning")
@pytest.mark.parametrize("own", ["native", "noisy", "closed"])
def test_a_second_or_a_new_normaliser_is_refused_and_a_true_copy_is_not(own):
    inner = {
        "native": make_vec_env,
        "noisy": lambda: DummyVecEnv([lambda: build(["for_learning", "sticky"], "default")]),
        "closed": lambda: SubprocVecEnv([lambda: build(["for_learning"], "default")], "fork"),
    }[own]()
    model = PPO("MlpPolicy", with_statistics_of(normalised(), inner), seed=0)
    inner.close()
    copied = with_statistics_of(model.env, make_vec_env())
    for env in with_statistics_of(copied, copied), normalised(steps=0):
        with pytest.raises(ValueError, match=r"a new or a second normaliser.*model\.policy"):
            as_policy(model, env)
    expected = ds.evaluate(as_policy(model.policy, normalised()), "default")
    assert ds.evaluate(as_policy(model, copied), "default") == expected
    larger = with_statistics_of(copied, make_vec_env("mostly-large"))
    assert not ds.evaluate(as_policy(model, larger), "mostly-large").warnings


def test_statistics_that_drift_apart_after_as_policy_are_noticed_by_the_score():
    model = PPO("MlpPolicy", own := normalised(), seed=0)
    policy = as_policy(model, with_statistics_of(own, make_vec_env()))
    own.obs_rms.mean = own.obs_rms.mean + 0.1 * own.obs_rms.var**0.5
    with pytest.warns(UserWarning, match="by up to 0.1 standard deviations"):
        ds.evaluate(policy, "default")
    own.obs_rms.mean = own.obs_rms.mean + own.obs_rms.var**0.5
    with pytest.raises(ValueError, match="a new or a second normaliser"):
        ds.evaluate(policy, "default")


def test_actions_are_compared_under_normalisers_too():
    def stack(*names):
        return with_statistics_of(normalised(), DummyVecEnv([lambda: build(names, "default")]))

    with pytest.raises(ValueError, match="change observations or actions differently"):
        as_policy(PPO("MlpPolicy", stack("halve")), stack())


def test_a_loaded_model_warns_of_a_normaliser_that_was_only_reset():
    model = PPO("MlpPolicy", normalised(), n_steps=32, n_epochs=1).learn(256)
    model.save("model.zip")
    with pytest.warns(UserWarning, match="256 steps, .* only 8 observation"):
        ds.evaluate(as_policy(PPO.load("model.zip"), normalised(steps=0)), "default")
    given_a_new_one = PPO.load("model.zip", env=VecNormalize(make_vec_env()))
    assert not ds.evaluate(as_policy(given_a_new_one, model.env), "default").warnings
    given_a_new_one.env.reset()
    assert not ds.evaluate(as_policy(given_a_new_one, model.env), "default").warnings
    with pytest.warns(UserWarning, match="only 1 observation"):
        ds.evaluate(as_policy(given_a_new_one, given_a_new_one.env), "default")
