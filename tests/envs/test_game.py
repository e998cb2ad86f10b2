import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from pettingzoo.test import api_test, render_test, seed_test

from deferred_service.baselines import NashPolicy
from deferred_service.envs.game import env as game_env
from tests.support import scenarios, seeds

ADVICE = (
    "Observation numpy array is all zeros",  # the customer of an episode without arrivals
)


def policy(observation):
    return np.float32([(0.3 + observation[0] + 7 * observation[1]) % 1])


def finish(game, act=policy):
    """Play to the end. Return each customer's observation, reward and info, as settled."""
    settled = {}
    for customer in game.agent_iter():
        observation, reward, terminated, truncated, info = game.last()
        assert not truncated and customer not in settled
        if terminated:
            settled[customer] = observation.tolist(), reward, info
        else:
            assert reward == 0
        game.step(None if terminated else act(observation))
    return settled


def play(game, seed, act=policy):
    game.reset(seed=seed)
    return finish(game, act)


@pytest.mark.parametrize(
    "arguments", [{}, {"scenario": "bursty"}, {"p": 1}, {"p": 0}, {"p": 0.003}, {"slots": 1}]
)
def test_pettingzoo_accepts_it(arguments):
    with warnings.catch_warnings():
        for advice in ADVICE:
            warnings.filterwarnings("ignore", advice)
        api_test(game_env(**arguments))
        seed_test(lambda: game_env(**arguments))


def test_pettingzoo_accepts_the_rendering():
    render_test(game_env)


def test_whole_episodes_repeat_under_a_seed():
    one, other = game_env(scenario="bursty"), game_env(scenario="bursty")
    play(other, 99)
    first = [play(one, 3), play(one, None)]
    assert first == [play(other, 3), play(other, None)]
    assert first[0] != first[1] and first[0] != play(one, 4)


@given(scenarios(arrival=(0.01, 1)), seeds)
def test_payments_add_up_to_the_cost_of_the_system(scenario, seed):
    settled = play(game_env(scenario=scenario), seed)
    env = gym.make("DeferredService-v0", scenario=scenario)
    observation, cost, arrivals = env.reset(seed=seed)[0], 0.0, {}
    for slot in range(200):
        if observation[1]:
            arrivals[f"customer_{slot}"] = observation.tolist()
        observation, reward, *_, info = env.step(policy(observation))
        cost -= reward
    cost += (1 + scenario.d) * info["deferred"] ** 2
    assert -sum(reward for _, reward, _ in settled.values()) == pytest.approx(cost, rel=1e-12)
    assert {name: seen for name, (seen, *_) in settled.items() if seen[1]} == arrivals


def test_each_bill_by_hand():
    actions = iter([[0.5], [0.25]])
    settled = play(game_env(psi=2, p=1, d=3, slots=2), 0, lambda _: next(actions))
    # Prices are 1, 2.5 and 0.5.
    assert settled["customer_0"][1] == -(1 * 1 + 1 * 2.5 + 3 * 1**2)
    assert settled["customer_1"][1] == -(1.5 * 2.5 + 0.5 * 0.5 + 3 * 0.5**2)
    assert settled["customer_1"][2] == {"slot": 1, "deferred": 0.5, "price": 2.5, "next_price": 0.5}


def test_no_customer_gains_by_leaving_nash():
    game, nash = game_env(p=1, slots=5), NashPolicy({"p": 1})

    def reward(shift):
        shifts = iter([0, 0, shift, 0, 0])
        return play(game, 0, lambda seen: nash(seen) + next(shifts))["customer_2"][1]

    assert reward(0) > max(reward(-0.002), reward(0.002))


def test_an_episode_without_arrivals_costs_nothing():
    ((seen, reward, _),) = play(game_env(p=0), 0).values()
    assert (seen, reward) == ([0, 0], 0)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda game: pickle.loads(pickle.dumps(game))])
def test_a_copy_goes_on_alike_and_a_bad_action_changes_nothing(clone):
    game = game_env(p=1)
    game.reset(seed=0)
    game.step([0.5])
    twin = clone(game)
    with pytest.raises(ValueError, match="nan"):
        game.step([np.nan])
    assert finish(game) == finish(twin)


def test_bad_arguments():
    with pytest.raises(ValueError, match="slots must be"):
        game_env(slots=0)
    with pytest.raises(ValueError, match="nothing pending"):
        game_env().reset(options={"pending": 1})
