"""The diagnosis. A critic that is given the true values, times a factor, must show that factor."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3

import deferred_service as ds
from deferred_service.baselines import ConstantPolicy, NashPolicy
from deferred_service.envs import as_policy, for_learning
from deferred_service.evaluation import diagnose, method_for, with_noise

NAME = "mostly-small"
each_factor = pytest.mark.parametrize(("factor", "error"), [(1, 0), (1.5, 0.5)])


def diagnosis(policy, name, gamma=None):
    scenario = ds.load_scenario(name)
    plain = ds.evaluate(policy, scenario)
    return diagnose(
        policy,
        plain,
        scenario,
        gamma,
        with_noise(method_for(scenario).evaluate, policy, plain).score,
    )


def test_collapse_and_where_the_regret_lies():
    never = diagnosis(ConstantPolicy(0), "default", 0.99)
    assert never.collapse == "never defers"
    assert never.regret_by_pending == pytest.approx([2 - 1.73841681] + [0] * 19)
    assert never.discount_gap == pytest.approx(5e-5, abs=1e-5)
    assert diagnosis(ConstantPolicy(1), "busy").collapse == "defers everything"
    assert diagnosis(NashPolicy("busy"), "busy").collapse is None


def untrained(algorithm, deterministic, wrap=lambda env: env):
    env = wrap(for_learning(gym.make("DeferredService-v0", scenario=NAME), logit_bound=2))
    small = {} if algorithm in (PPO, A2C) else {"buffer_size": 1}
    model = algorithm("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8]}, **small)
    policy = as_policy(model, env)
    return model, policy, ds.policy_values(policy, NAME, gamma=0.9, deterministic=deterministic)


def squashed(logits):
    low = 1 / (1 + np.exp(2))
    return (1 / (1 + np.exp(-logits)) - low) / (1 - 2 * low)


@pytest.mark.thorough
@each_factor
@pytest.mark.parametrize(("algorithm", "deterministic"), [(TD3, True), (SAC, False)])
def test_a_q_function_is_compared_with_its_own_policys(algorithm, deterministic, factor, error):
    model, policy, truth = untrained(algorithm, deterministic)

    def critic(seen, action):
        q = torch.tensor(7 - factor * truth.q(3 * seen.numpy(), squashed(2 * action.numpy())) / 9)
        return q[:, None], q[:, None] + 1

    model.critic.forward = critic
    assert diagnosis(policy, NAME, 0.9).critic.error == pytest.approx(error, abs=1e-3)


@pytest.mark.thorough
@each_factor
def test_dqns_values(factor, error):
    def bins(env):
        return gym.wrappers.TransformAction(
            env, lambda a: np.array([a - 2.0]), gym.spaces.Discrete(4)
        )

    model, _, _ = untrained(DQN, True, bins)
    model.q_net._predict = lambda seen, deterministic: torch.ones(len(seen), dtype=torch.long)
    truth = ds.policy_values(ConstantPolicy(squashed(-1)), NAME, gamma=0.9)

    def q_net(seen):
        costs = [truth.q(3 * seen.numpy(), np.full(len(seen), squashed(a - 2))) for a in range(4)]
        return torch.tensor(-factor * np.transpose(costs) / 9)

    model.q_net.forward = q_net
    critic = diagnosis(as_policy(model, model.get_env()), NAME, 0.9).critic
    assert critic.error == pytest.approx(error, abs=1e-3) and len(critic.fractions) == 4


@each_factor
@pytest.mark.parametrize("algorithm", [PPO, A2C])
def test_a_v_function_is_compared_with_that_of_the_policy_with_noise(algorithm, factor, error):
    model, policy, truth = untrained(algorithm, False)

    def values(seen):  # centring by request shifts each request's values by a constant of its own
        return 5 * seen[:, 1:] - factor * torch.tensor(truth.value(3 * seen.numpy()))[:, None] / 9

    model.policy.predict_values = values
    critic = diagnosis(policy, NAME, 0.9).critic
    assert critic.error == pytest.approx(error, abs=1e-3)
    assert len(critic.pending) == len(critic.true) and critic.true[0] < 0 < critic.true[-1]


def test_a_critic_that_cannot_be_compared_leaves_the_rest():
    scaled = untrained(PPO, True, gym.wrappers.NormalizeReward)[1]
    model, broken, _ = untrained(TD3, True)
    model.critic.forward = lambda *_: 1 / 0
    for policy, reason in (scaled, "changes the rewards"), (broken, "division by zero"):
        found = diagnosis(policy, NAME, 0.9)
        assert found.critic is None and reason in found.no_critic and found.discount_gap > 0
