"""`TruthCallback`. A critic that has the true values, times a factor, must show that factor."""

import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize

import deferred_service as ds
from deferred_service.agents import TruthCallback, make_vec_env, truth_figures
from deferred_service.baselines import ConstantPolicy
from deferred_service.envs import as_policy
from tests.truth.actors import bins, flat, logits

NAME, GAMMA, UNIT = "mostly-small", 0.9, 3  # the largest size, by which the adapters divide
each_factor = pytest.mark.parametrize(("factor", "error"), [(1, 0), (1.5, 0.5)])
thorough = pytest.mark.thorough


def small(algorithm, env, **changes):
    sizes = {"n_steps": 64} if algorithm in (PPO, A2C) else {"buffer_size": 1_000}
    settings = {"seed": 0, "gamma": GAMMA, "policy_kwargs": {"net_arch": [8]}} | sizes | changes
    return algorithm("MlpPolicy", env, **settings)


def only_played(algorithm, env, steps=256, **changes):
    model = small(algorithm, env, **changes)
    model.train = lambda *_, **__: None
    return model.learn(steps)


def squashed(logit):
    low = 1 / (1 + np.exp(2))
    return (1 / (1 + np.exp(-logit)) - low) / (1 - 2 * low)


@each_factor
@pytest.mark.parametrize("algorithm", [TD3, pytest.param(SAC, marks=thorough)])
def test_a_q_function_is_compared_with_its_own_policys(algorithm, factor, error):
    bonus = {"ent_coef": 0.0} if algorithm is SAC else {}
    model = only_played(algorithm, env := logits(NAME, logit_bound=2), **bonus)
    costs = ds.policy_values(as_policy(model, env), NAME, gamma=GAMMA, deterministic=not bonus)

    def critic(seen, action):  # the lower twin counts
        q = costs.q(UNIT * seen.numpy(), squashed(2 * action.detach().numpy()))
        q = torch.tensor(7 - factor * q / UNIT**2)[:, None] + 0 * action
        return q + 1, q

    model.critic.forward = critic
    figures = truth_figures(model)
    assert figures["value_error"] == pytest.approx(error, abs=1e-3)
    assert factor != 1 or figures["value_bias"] == pytest.approx(7, abs=1e-3)


@thorough
def test_sacs_truth_has_its_entropy_bonus():
    """The bonus of all later slots is about `gamma / (1 − gamma)` times the mean of one."""
    models = [only_played(SAC, logits(NAME, logit_bound=2), ent_coef=each) for each in (0.0, 0.5)]
    without, with_bonus = (truth_figures(each)["value_bias"] for each in models)
    seen = models[0].replay_buffer.sample(20_000).observations
    entropy = -models[0].actor.action_log_prob(seen)[1].mean().item()
    assert without - with_bonus == pytest.approx(0.5 * entropy * GAMMA / (1 - GAMMA), rel=0.03)


def test_an_actor_that_climbs_the_true_q_has_the_true_gradient():
    env = make_vec_env(NAME, n_envs=64, center_rewards=False, logit_bound=2)
    model = only_played(DDPG, env, 3_200, learning_starts=0)
    costs = ds.policy_values(as_policy(model, env), NAME, gamma=GAMMA)

    def q1(seen, action):
        above, below = (
            costs.q(UNIT * seen.numpy(), squashed(2 * (action.detach().numpy() + step)))
            for step in (1e-2, -1e-2)
        )
        return torch.tensor((below - above) / 2e-2 / UNIT**2)[:, None] * action

    model.critic.q1_forward = q1
    with pytest.warns(UserWarning, match="true advantage cannot be told from 0"):  # it has no noise
        figures = truth_figures(model)
    assert figures["gradient_cosine"] > 0.99 and figures["gradient_error"] < 0.15


@thorough
@each_factor
def test_dqns_values(factor, error):
    model = only_played(DQN, bins(NAME), learning_starts=1_000)
    model.q_net._predict = lambda seen, deterministic: torch.ones(len(seen), dtype=torch.long)
    costs = ds.policy_values(ConstantPolicy(0.5), NAME, gamma=GAMMA)

    def q_net(seen):
        each = [costs.q(seen.numpy(), np.full(len(seen), f)) for f in (0.1, 0.5, 0.9)]
        return torch.tensor(-factor * np.transpose(each))

    model.q_net.forward = q_net
    figures = truth_figures(model)
    assert figures["value_error"] == pytest.approx(error, abs=1e-3)
    assert "gradient_cosine" not in figures


@pytest.mark.parametrize("algorithm", [PPO, pytest.param(A2C, marks=thorough)])
def test_a_large_rollout_without_a_critic_has_the_true_gradient(algorithm):
    """With `gae_lambda=1` the estimate has no bias, so rows that were mixed up would show."""
    env = make_vec_env(NAME, n_envs=512, logit_bound=2)
    model = small(algorithm, env, gamma=0.5, gae_lambda=1.0, n_steps=128)
    model.train, callback = lambda: None, TruthCallback()
    model.learn(1, callback)
    (figures,) = callback.history
    assert figures["gradient_cosine"] > 0.98 and figures["gradient_error"] < 0.2
    assert figures["advantage_correlation"] > 0.1 and "value_bias" not in figures


@pytest.mark.parametrize(
    ("algorithm", "name"),
    [
        (PPO, "default"),
        *(pytest.param(each, "default", marks=thorough) for each in (A2C, SAC, TD3)),
        *(pytest.param(each, "wait-4", marks=thorough) for each in (PPO, SAC)),
    ],
)
@pytest.mark.filterwarnings("ignore:some rows are left out", "ignore:the true .* cannot be told")
def test_a_run_is_the_same_with_it_and_without(algorithm, name):
    def learned(callback):
        seldom = {"train_freq": 8} if algorithm in (SAC, TD3) else {}
        env = VecNormalize(make_vec_env(name, n_envs=4), gamma=GAMMA)
        model = small(algorithm, env, **seldom)
        model.set_logger(configure("logs", ["csv"]))
        model.learn(1_024, callback).logger.close()
        return flat(model.policy.parameters())

    without, logged = learned(None), []
    callback = TruthCallback(every=512, log=logged.append, rollouts=16)
    assert np.array_equal(learned(callback), without)
    assert [each.pop("steps") for each in callback.history] == [512, 1_024]
    assert logged == callback.history and ("gap_se" in logged[0]) == (name != "default")
    columns = np.genfromtxt("logs/progress.csv", delimiter=",", names=True)
    written = columns["truthvalue_error"]
    assert written[~np.isnan(written)] == pytest.approx([each["value_error"] for each in logged])


def test_a_new_normaliser_does_not_end_the_training():
    model = small(PPO, VecNormalize(make_vec_env()), n_steps=16, batch_size=16)
    with pytest.warns(UserWarning, match="a new normaliser has moved"):
        model.learn(16, callback := TruthCallback())
    assert "gradient_cosine" in callback.history[0] and "value_error" not in callback.history[0]
