import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import TD3

import deferred_service as ds
from deferred_service.baselines import ConstantPolicy, NashPolicy
from deferred_service.envs import as_policy, for_learning
from deferred_service.evaluation import diagnose, score
from deferred_service.experiments.sweep._statistics import interval, iqm


def test_interquartile_mean():
    assert iqm([100, 1, 2, 6, -50]) == 3
    assert iqm([0, 0, 1, 2, 3, 6, 90, 90]) == 3


def test_intervals_cover_the_truth_about_as_often_as_they_say():
    assert interval([[1, 2, 3, 4]]) is None
    samples = np.random.default_rng(0).normal(size=(100, 20))
    covered = [low < 0 < high for low, high in (interval([list(each)]) for each in samples)]
    assert 0.86 <= np.mean(covered) < 1
    assert interval([[1] * 5, [3] * 5]) == (2, 2)  # resampling keeps the scenarios apart


def test_an_interval_is_the_percentiles_of_all_resamples():
    values = [0, 1, 3, 7, 20]
    means = [np.mean(sorted(each)[1:-1]) for each in itertools.product(values, repeat=5)]
    low, high = interval([values])
    assert np.mean(np.less(means, low)) < 0.03 > np.mean(np.greater(means, high))
    assert np.mean(np.less_equal(means, low)) > 0.02 < np.mean(np.greater_equal(means, high))
    assert interval([values[::-1], [2] * 6]) == interval([values, [2] * 6])


def diagnosis(policy, name, gamma=None):
    scenario = ds.load_scenario(name)
    return diagnose(policy, score(policy, scenario), scenario, gamma)


def test_collapse_and_where_the_regret_lies():
    never = diagnosis(ConstantPolicy(0), "default", 0.99)
    assert never.collapse == "never defers"
    assert never.regret_by_pending == pytest.approx([2 - 1.73841681] + [0] * 19)
    assert never.discount_gap == pytest.approx(5e-5, abs=1e-5)
    assert diagnosis(ConstantPolicy(1), "busy").collapse == "defers everything"
    assert diagnosis(NashPolicy("busy"), "busy").collapse is None


@pytest.mark.parametrize(("factor", "error"), [(1, 0), (1.5, 0.5)])
def test_a_critic_is_compared_in_the_problems_own_units(factor, error):
    env = for_learning(gym.make("DeferredService-v0", scenario="mostly-small"), logit_bound=2)
    model, truth = TD3("MlpPolicy", env, seed=0, buffer_size=1), ds.solve("mostly-small", gamma=0.9)

    def critic(seen, action):
        low, logistic = 1 / (1 + np.exp(2)), 1 / (1 + np.exp(-2 * action.numpy()))
        q = torch.tensor(
            7 - factor * truth.q(3 * seen.numpy(), (logistic - low) / (1 - 2 * low)) / 9
        )
        return q[:, None], q[:, None] + 1

    model.critic.forward = critic
    assert diagnosis(as_policy(model, env), "mostly-small", 0.9).critic.error == pytest.approx(
        error, abs=1e-4
    )
