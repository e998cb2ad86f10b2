"""Stable-Baselines3 models with their noise, and torch modules as they are."""

import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise, OrnsteinUhlenbeckActionNoise
from torch import nn

import deferred_service as ds
from deferred_service.envs import as_policy, for_learning
from tests.envs.stacks import Halve

ID = "DeferredService-v0"
SMALL = {"buffer_size": 100}
NOISE = np.array([0.1]), np.array([0.4])


class Bins(gym.ActionWrapper):
    def __init__(self, env, space):
        super().__init__(env)
        self.action_space = space

    def action(self, action):
        return np.array([0.1 + 0.2 * np.ravel(action)[0]], np.float32)


def same(actions):
    return actions


def logistic(actions):
    return 0.5 + 0.5 * np.tanh(actions / 2) / np.tanh(2.5)


def binned(actions):
    return 0.1 + 0.2 * actions


RAW, LOGITS = (lambda env: env, same), (for_learning, logistic)
CHOICE = (lambda env: Bins(env, gym.spaces.Discrete(4)), binned)
MODELS = {
    "gaussian": (PPO, RAW, {}),
    "gaussian on logits": (A2C, LOGITS, {"policy_kwargs": {"log_std_init": 0.7}}),
    "clipped, then halved": (PPO, (Halve, lambda actions: actions / 2), {}),
    "squashed": (SAC, RAW, SMALL),
    "squashed on logits": (SAC, LOGITS, SMALL),
    "action noise": (TD3, LOGITS, SMALL | {"action_noise": NormalActionNoise(*NOISE)}),
    "categorical": (PPO, CHOICE, {}),
    "multi-discrete": (PPO, (lambda env: Bins(env, gym.spaces.MultiDiscrete([4])), binned), {}),
    "binary": (PPO, (lambda env: Bins(env, gym.spaces.MultiBinary(1)), binned), {}),
    "ε-greedy": (DQN, CHOICE, SMALL),
}


def shaken(kind):
    algorithm, (wrap, fraction), options = MODELS[kind]
    env = wrap(gym.make(ID))
    model = algorithm("MlpPolicy", env, seed=0, **{"policy_kwargs": {"net_arch": [16]}} | options)
    for parameter in model.policy.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    if algorithm is DQN:
        model.exploration_rate = 0.3
    return model, env, fraction


@pytest.mark.thorough
@pytest.mark.parametrize("kind", MODELS)
def test_the_score_with_noise_is_that_of_the_actions_in_training(kind):
    model, env, fraction = shaken(kind)
    scale, solution = 2 if fraction is logistic else 1, ds.solve("default")
    # DQN tosses one coin for a whole batch, so the error is taken over slots.
    slots, copies = (3_000, 16) if isinstance(model, DQN) else (300, 1_000)
    raw, regret = gym.make_vec(ID, copies, max_episode_steps=-1), []
    seen = raw.reset(seed=0)[0]
    for _ in range(slots):
        if isinstance(model, TD3):  # the library's own step of training
            model._last_obs = seen / scale
            actions = model._sample_action(
                0, lambda: np.c_[[model.action_noise() for _ in range(copies)]]
            )[0]
        else:
            actions = model.predict(seen / scale, deterministic=False)[0]
        fractions = fraction(actions).reshape(-1, 1)
        regret.append(solution.advantage(seen, fractions).mean())
        seen = raw.step(fractions)[0]
    regret, policy = np.array(regret[20:]).reshape(20, -1).mean(axis=1), as_policy(model, env)
    noisy, plain = (ds.evaluate(policy, "default", deterministic=mode) for mode in (False, True))
    margin = 4 * regret.std(ddof=1) / np.sqrt(20)
    assert abs(noisy.cost - solution.cost - regret.mean()) < margin < abs(noisy.cost - plain.cost)
    assert (noisy.noisy, plain.noisy) == (True, False)


def test_a_rollout_adds_the_action_noise_that_predict_leaves_out():
    policy = as_policy(*shaken("action noise")[:2])
    exact = ds.evaluate(policy, "default", deterministic=False)
    regret = ds.rollout(policy, "default", slots=100, runs=2_000, deterministic=False).regret
    assert regret[:, 20:].mean() == pytest.approx(exact.cost - exact.optimal_cost, rel=0.02)


def test_a_raw_model_its_policy_and_a_model_without_noise():
    model = shaken("gaussian")[0]
    scores = [ds.evaluate(each, "default", deterministic=False) for each in (model, model.policy)]
    assert scores[0] == scores[1] != ds.evaluate(model, "default")
    quiet = TD3("MlpPolicy", gym.make(ID), **SMALL)
    assert ds.evaluate(quiet, "default", deterministic=False) == ds.evaluate(quiet, "default")
    for kind in "action noise", "ε-greedy":
        model, env, _ = shaken(kind)
        with pytest.raises(ValueError, match=r"not model\.policy"):
            ds.evaluate(as_policy(model.policy, env), "default", deterministic=False)


class OwnPredict(PPO):
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        actions, state = super().predict(observation, deterministic=deterministic)
        return actions / 2, state


@pytest.mark.parametrize(
    ("algorithm", "options", "message"),
    [
        (PPO, {"use_sde": True}, "held over many slots"),
        (SAC, SMALL | {"use_sde": True}, "held over many slots"),
        (SAC, SMALL | {"action_noise": NormalActionNoise(*NOISE)}, "adds action_noise"),
        (TD3, SMALL | {"action_noise": OrnsteinUhlenbeckActionNoise(*NOISE)}, "may have memory"),
        (OwnPredict, {}, "two ways"),
    ],
)
def test_noise_without_an_exact_score_is_refused(algorithm, options, message):
    model = algorithm("MlpPolicy", gym.make(ID), seed=0, **options)
    assert not ds.evaluate(model, "default").noisy
    with pytest.raises(ValueError, match=message):
        ds.evaluate(model, "default", deterministic=False)


@pytest.mark.parametrize(("algorithm", "options"), [(PPO, {}), (SAC, SMALL)])
def test_a_rollout_warns_that_it_holds_state_dependent_noise_still(algorithm, options):
    env = gym.make(ID)
    model = algorithm("MlpPolicy", env, seed=0, use_sde=True, **options)
    for policy in model, as_policy(model, env):
        with warnings.catch_warnings(record=True, action="always") as said:
            ds.rollout(policy, "default", slots=3)
            assert not any("use_sde" in str(each.message) for each in said)
            ds.rollout(policy, "default", slots=3, deterministic=False)
            assert any("never drawn anew" in str(each.message) for each in said)


def network():
    torch.manual_seed(0)
    parts = nn.Linear(2, 8), nn.BatchNorm1d(8), nn.Dropout(0.5), nn.Linear(8, 1), nn.Sigmoid()
    return nn.Sequential(*parts)


class WithPredict(nn.Module):
    def __init__(self, inner):
        super().__init__()
        self.inner = inner

    def act(self, observations):
        return self.inner(torch.as_tensor(observations))

    def predict(self, observations, **_):
        return self.act(observations), None


@pytest.mark.parametrize(
    "form", [same, WithPredict, lambda n: WithPredict(n).act, lambda n: as_policy(n, gym.make(ID))]
)
def test_a_module_is_scored_in_evaluation_mode_and_left_as_it_was(form):
    module = network()
    module[0].eval()
    before, expected = copy.deepcopy(module), ds.evaluate(network().eval(), "default").cost
    assert ds.evaluate(form(module), "default").cost == pytest.approx(expected, rel=1e-7)
    ds.rollout(form(module), "default", slots=3)
    assert [m.training for m in module.modules()] == [m.training for m in before.modules()]
    assert all(map(torch.equal, module.state_dict().values(), before.state_dict().values()))


def test_a_whole_agent_is_told_what_to_pass():
    class Agent(nn.Module):
        def __init__(self):
            super().__init__()
            self.mean = network()

        def act(self, seen):
            return self.mean(seen)

        def act_and_value(self, seen):
            return self.mean(seen), self.mean(seen)

    assert ds.evaluate(Agent().act, "default") == ds.evaluate(network(), "default")
    for policy, kind in (Agent(), NotImplementedError), (Agent().act_and_value, ValueError):
        with pytest.raises(kind, match="pass the part or the method"):
            ds.evaluate(policy, "default")


def test_the_mode_is_put_back_after_an_error_and_for_a_model():
    module, model = nn.Linear(3, 1), shaken("gaussian")[0]
    with pytest.raises(RuntimeError):
        ds.evaluate(module, "default")
    ds.evaluate(model, "default", deterministic=False)
    assert module.training and model.policy.training


@pytest.mark.parametrize(
    ("kind", "close"), [(torch.float64, 1e-6), (torch.float16, 1e-3), (torch.bfloat16, 1e-2)]
)
def test_any_float_type(kind, close):
    module, expected = network().to(kind), ds.evaluate(network(), "default").cost
    assert ds.evaluate(module, "default").cost == pytest.approx(expected, rel=close)
    assert module[0].weight.dtype == kind


def test_observations_go_to_the_modules_device():
    class Elsewhere(nn.Module):
        def __init__(self):
            super().__init__()
            self.register_buffer("scale", torch.ones(2, device="meta", dtype=torch.float16))

        def forward(self, seen):
            assert (seen.device.type, seen.dtype) == ("meta", torch.float16)
            return torch.full((len(seen),), 0.25)

    assert ds.evaluate(Elsewhere(), "default").cost == pytest.approx(1.75)
