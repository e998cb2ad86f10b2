"""A policy's own values."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from scipy import stats

import deferred_service as ds
from deferred_service.baselines import AdaptivePolicy, ConstantPolicy, NoisyPolicy, OptimalPolicy
from deferred_service.envs import as_policy, for_learning
from tests.evaluation.noise_truth import smooth_values
from tests.support import REFERENCE, observation, random_scenario, seeds, wild_policy

NOISY = NoisyPolicy(lambda o: 0.2 + 0.1 * o[:, 0], 0.25)


def states(scenario, seed, count=20):
    rng, sizes = np.random.default_rng(seed), [0, *scenario.psi]
    phases = rng.integers(len(scenario.p), size=count)
    rows = [observation(scenario, rng.uniform(0, max(sizes)), rng.choice(sizes), m) for m in phases]
    return np.array(rows), phases, rng.random(count)


@pytest.mark.parametrize("name", ["default", "bursty"])
def test_the_reference(name):
    scenario = ds.load_scenario(name)
    q = ds.policy_values(NOISY, name, gamma=0.9).q(
        observation(scenario, 0.5, max(scenario.psi)), 0.3
    )
    assert q == pytest.approx(REFERENCE["noise"][name]["q"], rel=2e-6)


@pytest.mark.thorough
@settings(max_examples=12)
@given(seeds)
def test_q_agrees_with_a_chebyshev_series(seed):
    scenario, gamma = random_scenario(seed, arrival=(0.1, 1)), [0, 0.9, 0.999, 1][seed % 4]

    def mean(x, w):
        return 0.4 + 0.5 * np.sin((3 * x + 2 * w) / max(scenario.psi))

    def policy(o):
        return stats.norm(mean(*o.T[:2].astype(float)), 0.2)

    _, q = smooth_values(scenario, mean, 0.2, gamma)
    seen, phases, actions = states(scenario, seed)
    truth = [q(*o[:2], m, a) for o, m, a in zip(seen.astype(float), phases, actions, strict=True)]
    miss = ds.policy_values(policy, scenario, gamma=gamma).q(seen, actions) - truth
    assert np.abs(miss - (gamma == 1) * miss.mean()).max() < 2e-6 * np.abs(truth).max()


@pytest.mark.parametrize("gamma", [0.9, 1])
@pytest.mark.parametrize("name", ["default", "mostly-large", "bursty"])
def test_the_optimums_own_values_are_the_solvers(name, gamma):
    solution = ds.solve(name, gamma=gamma)
    values = ds.policy_values(OptimalPolicy(name, gamma=gamma), name, gamma=gamma)
    seen, _, actions = states(solution.scenario, 0)
    seen[:4, 1] = 0.37, 2.9, 7, 20  # sizes that are not listed, some beyond the largest
    close = {"abs": 2e-5, "rel": 1e-6}
    assert values.value(seen) == pytest.approx(solution.value(seen), **close)
    assert values.q(seen, actions) == pytest.approx(solution.q(seen, actions), **close)
    assert values.advantage(seen, actions) == pytest.approx(
        solution.advantage(seen, actions), **close
    )


@pytest.mark.thorough
@settings(max_examples=10)
@given(seeds)
def test_values_with_jumps_agree_with_the_sum_over_every_run(seed):
    """With one size, a run is known by the number of requests since the last empty slot."""
    p, gamma, policy = np.random.default_rng(seed).uniform(0.2, 1), 0.9, wild_policy(seed, 2)

    def until_empty(x):
        """Return the discounted cost up to and with the first empty slot, and what is left."""
        cost = 0.0
        for k in range(250):
            u = 2 * policy(np.array([[x, 2]], np.float32))[0]
            cost += (gamma * p) ** k * (p * (x + 2 - u) ** 2 + (2 - p) * x**2)
            x = u
        return cost, gamma * (1 - p) / (1 - gamma * p)

    first, left = until_empty(0)
    with warnings.catch_warnings(record=True, action="always") as warned:
        values = ds.policy_values(policy, ds.Scenario(p=p), gamma=gamma)
    assert warned or values.residual < 1e-2
    for fraction in np.random.default_rng(seed).random(5):
        later = until_empty(2 * fraction)[0] + left * first / (1 - left)
        truth = (2 - 2 * fraction) ** 2 + gamma * later
        assert values.q([0, 2], fraction) == pytest.approx(
            truth, abs=2e-6 + values.residual / (1 - gamma)
        )


def test_the_value_with_noise_is_the_mean_of_simulated_returns():
    env = gym.make_vec("DeferredService-v0", 40_000, scenario="bursty")
    np.random.seed(0)  # noqa: NPY002
    first = seen = env.reset(seed=0, options={"pending": 1.5})[0]
    values, surprise = ds.policy_values(NOISY, "bursty", gamma=0.5), 0.0
    advantage = values.advantage(first, NOISY(first))
    assert abs(advantage.mean()) < 4 * advantage.std() / 200 and advantage.min() < 0
    for slot in range(20):
        seen, reward, *_ = env.step(NOISY(seen))
        surprise -= 0.5**slot * reward
    surprise -= values.value(first)
    assert abs(surprise.mean()) < 4 * surprise.std() / 200


def test_a_policy_that_cycles_for_ever():
    """From 0 it defers 1.8 and 0.2 in turns, which iteration would take too long to sum."""
    gamma, first, low, high = 0.999, 0.2**2, 3.6**2 + 1.8**2, 0.4**2 + 0.2**2
    values = ds.policy_values(lambda o: 0.9 - 0.8 * (o[:, 0] > 1), ds.Scenario(p=1), gamma=gamma)
    truth = first + gamma * (low + gamma * high) / (1 - gamma**2)
    assert values.value([0, 2]) == pytest.approx(truth, rel=1e-6)


def test_jumps_too_many_to_place_are_warned_of():
    with pytest.warns(UserWarning, match="near its jumps"):
        ds.policy_values(lambda o: 7.3 * o[:, 0] % 1, ds.Scenario(p=0.9))


def test_one_observation_gives_a_float():
    values = ds.policy_values(ConstantPolicy(0), "default")
    assert isinstance(values.value([1, 2]), float)
    assert values.value([1, 2]) == pytest.approx(10 + 0.99 * 2 / 0.01)
    assert values.advantage([1, 2], 0) == pytest.approx(0, abs=1e-12)
    assert values.value(np.zeros((0, 2))).shape == (0,)
    assert ds.policy_values(NOISY, ds.Scenario(p=0), gamma=1).value([1, 0]) == 2


def test_values_are_refused_once_the_policy_has_changed():
    actor = torch.nn.Linear(2, 1)
    values = ds.policy_values(actor, "default")
    values.value([0, 2])
    actor.bias.data += 1e-3
    with pytest.raises(ValueError, match="has changed"):
        values.value([0, 2])


def test_refusals():
    with pytest.raises(ValueError, match="gamma must be"):
        ds.policy_values(NOISY, "default", gamma=1.5)
    with pytest.raises(ValueError, match="returns a state"):
        ds.policy_values(AdaptivePolicy(2, 1), "default")
    with pytest.raises(ValueError, match="deterministic must be"):
        ds.policy_values(NOISY, "default", deterministic="false")
    with pytest.raises(ds.NumericalError, match="no relative values"):
        ds.policy_values(lambda o: 0.9 * (o[:, 0] > 1), ds.Scenario(p=1), gamma=1)


def test_a_logit_is_not_taken_for_a_fraction_in_silence():
    policy = as_policy(lambda seen: seen[:, 0] - 1, for_learning(gym.make("DeferredService-v0")))
    for each in policy, NoisyPolicy(policy, 0.1):
        values = ds.policy_values(each, "default", gamma=0.9)
        for method in values.q, values.advantage:
            with pytest.warns(UserWarning, match=r"-1 was clipped.*fractions.*Box\(-5") as caught:
                method([[0, 2], [0, 2]], [0.5, -1])
            assert caught[0].filename == __file__
            method([0, 2], policy([0, 2]))
    raw = ds.policy_values(lambda seen: 0 * seen[:, 0], "default")
    assert raw.q([0, 2], -1) == raw.q([0, 2], 0)  # as the environment clips it
