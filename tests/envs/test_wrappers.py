import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env as sb3_make_vec_env
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

import deferred_service as ds
from deferred_service.agents import make_vec_env
from deferred_service.envs import OneHotArrival, as_policy, for_learning
from tests.envs.stacks import PURE, actor, build, stepped_costs

ID = "DeferredService-v0"


def test_one_hot():
    env = OneHotArrival(gym.make(ID, psi=[3, 1], p=[0.4, 0.4]))
    env.reset(seed=0)
    for _ in range(30):
        observation, *_, info = env.step([0.5])
        assert observation.tolist() == [info["deferred"], *np.eye(3)[info["arrival_type"]]]
        assert observation in env.observation_space


def test_wrapped_environments_pass_the_checker_and_survive_json():
    env = for_learning(OneHotArrival(gym.make(ID, scenario="bursty")), center_rewards="by_request")
    with pytest.warns(UserWarning, match="unwrapped version|symmetric and normalized"):
        check_env(env)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert again.observation_space == env.observation_space


@pytest.mark.parametrize("wrap", [for_learning, lambda env: for_learning(OneHotArrival(env))])
def test_as_policy_acts_as_the_actor_did(wrap):
    env = wrap(gym.make(ID, scenario="bursty"))
    torch.manual_seed(0)
    network = torch.nn.Linear(env.observation_space.shape[0], 1)
    observation, costs = env.reset(seed=1)[0], []
    for _ in range(100):
        observation, *_, info = env.step(network(torch.tensor(observation)).detach().numpy())
        costs.append(info["service_cost"] + info["waiting_cost"])
    replayed = ds.rollout(as_policy(network, env), "bursty", slots=100, seed=1).cost
    np.testing.assert_allclose(replayed, costs, rtol=1e-5)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.wrappers.RecordEpisodeStatistics(for_learning(gym.make(ID))),
        lambda: for_learning(gym.make_vec(ID, num_envs=2)),
        lambda: for_learning(gym.make_vec(ID, num_envs=2, vectorization_mode="sync")),
        lambda: gym.vector.SyncVectorEnv([lambda: for_learning(gym.make(ID))]),
        lambda: VecMonitor(make_vec_env()),
        lambda: sb3_make_vec_env(lambda: for_learning(gym.make(ID))),
    ],
)
def test_as_policy_finds_the_scaling_under_other_wrappers(make):
    assert as_policy(lambda seen: seen[:, 1] - 1, make())([0, 2]).tolist() == [0.5]


def test_as_policy_applies_vec_normalize():
    env = VecNormalize(make_vec_env(for_learning=False))
    env.obs_rms.mean, env.obs_rms.var = np.array([0.0, 1.0]), np.array([1.0, 16.0])
    assert as_policy(lambda seen: seen[:, 1], env)([0, 2]) == pytest.approx([0.25])


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*precision lowered")
@pytest.mark.parametrize("name", PURE)
def test_for_learning_fits_on_other_wrappers(name):
    env = for_learning(build([name]))
    assert env.reset(seed=0)[0] in env.observation_space
    if name != "noisy rewards":  # it draws from the generator of the arrivals
        replayed = ds.rollout(as_policy(actor, env), "bursty", slots=30, seed=1).cost
        np.testing.assert_allclose(replayed, stepped_costs(actor, env, 1), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_for_learning_spans_the_action_box_and_scales_only_raw_observations():
    env = for_learning(build(["rescale", "flatten"], {"p": 1}), center_rewards="by_request")
    assert env.reset()[0].tolist() == [0, 1]
    assert [env.step([a])[4]["deferred"] for a in (-5, 0, 5)] == pytest.approx([0, 1, 2], abs=1e-6)
    assert for_learning(build(["clip observations"], {"p": 1})).reset()[0].tolist() == [0, 1.5]
    for names, options, message in [
        (["normalize"], {"center_rewards": "by_request"}, "needs the observations"),
        (["rescale", "clip"], {}, "not fractions"),
    ]:
        with pytest.raises(ValueError, match=f"{message}.*for_learning first"):
            for_learning(build(names), **options)
    with pytest.raises(ValueError, match="raw observations"):
        OneHotArrival(build(["normalize"]))


def test_what_cannot_be_undone_is_refused():
    with pytest.raises(ValueError, match="cannot undo FrameStackObservation"):
        for_learning(gym.wrappers.FrameStackObservation(gym.make(ID), 2))
    with pytest.raises(ValueError, match="already wrapped"):
        for_learning(for_learning(gym.make(ID)))
    with pytest.raises(ValueError, match="expected a DeferredService"):
        for_learning(gym.make("Pendulum-v1"))


def test_a_model_is_not_scored_under_other_wrappers_than_it_learned_on():
    normalized, adapted = VecNormalize(make_vec_env(for_learning=False)), for_learning(gym.make(ID))
    model, squashed = PPO("MlpPolicy", normalized), PPO("MlpPolicy", adapted)
    for score in ds.evaluate, ds.exploitability, ds.rollout:
        with pytest.raises(ValueError, match="VecNormalize"):
            score(model, "default")
    for given, env, message in [
        (model, normalized.venv, "VecNormalize"),
        (model, adapted, "acts in"),
        (squashed, gym.make(ID), "acts in"),
        (squashed, for_learning(gym.make(ID), logit_bound=1), "acts in"),
        (as_policy(squashed, adapted), adapted, "already"),
        (squashed, None, "got NoneType"),
    ]:
        with pytest.raises(ValueError, match=message):
            as_policy(given, env)
    with pytest.raises(ValueError, match="the model itself"):
        ds.evaluate(squashed.predict, "default")
