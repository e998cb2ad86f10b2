import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given

import deferred_service as ds
from deferred_service.baselines import NashPolicy, OptimalPolicy
from deferred_service.envs import OneHotArrival, for_learning
from deferred_service.traces import clairvoyant
from tests.support import DATA, episode_cost, seeds

ID = "DeferredServiceTrace-v0"


def test_it_is_the_same_environment_on_the_same_demand():
    random = gym.make("DeferredService-v0", scenario="bursty")
    observations, steps = [random.reset(seed=2)[0]], []
    for action in (actions := np.random.default_rng(0).random((100, 1))):
        steps.append(random.step(action))
        observations.append(steps[-1][0])
    seen = np.array(observations)
    trace = gym.make(ID, demand=seen[:, 1], phase=seen[:, 3], scenario="bursty")
    assert trace.observation_space == random.observation_space
    assert trace.reset()[0].tolist() == seen[0].tolist()
    np.testing.assert_equal([trace.step(action) for action in actions], steps)


def test_the_last_slot_drains_and_truncates():
    env = gym.make(ID, demand=[2], d=3)
    env.reset()
    assert [env.step([0.5])[1:4] for _ in range(2)] == [(-1, False, False), (-4, False, True)]
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0.5])


def test_phases_follow_the_clock_and_demand_may_exceed_the_sizes():
    env = gym.make(ID, log=DATA / "logs" / "clean.csv", slot="1h", scenario="ev-daily")
    check_env(env.unwrapped)
    observations = [env.reset()[0], *(env.step([1.0])[0] for _ in range(6))]
    assert [each[2:].argmax() for each in observations] == [22, 23, 0, 1, 2, 3, 4]
    assert all(each in env.observation_space for each in observations)
    assert episode_cost(OptimalPolicy("ev-daily"), env) == pytest.approx(
        clairvoyant([9.75, 11, 0, 0, 1205.25, 6]).cost, rel=1e-3
    )
    assert for_learning(env).reset()[0][1] == pytest.approx(9.75 / 92.55)
    assert OneHotArrival(env).reset(options={"start": 4})[0][1:10].argmax() == 8


def test_random_starts():
    env = gym.make(ID, demand=[1, 2, 3], random_start=True)
    assert {env.reset(seed=seed)[0][1] for seed in range(20)} == {1, 2, 3}


@given(seeds)
def test_no_policy_beats_the_clairvoyant(seed):
    rng = np.random.default_rng(seed)
    demand, d = rng.exponential(1, 40) * (rng.random(40) < 0.8), rng.choice([0, 0.3, 5])
    env, bound = gym.make(ID, demand=demand, d=d), clairvoyant(demand, d=d)
    scenario = env.unwrapped.scenario
    for policy in OptimalPolicy(scenario), NashPolicy(scenario), lambda o: rng.random(1):
        assert episode_cost(policy, env) >= bound.cost
    planned = iter(bound.deferred)
    assert episode_cost(lambda o: [next(planned) / (o[1] or 1)], env) == pytest.approx(bound.cost)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either demand"),
        ({"demand": [1, np.nan]}, "got nan in slot 1"),
        ({"demand": [1], "scenario": "bursty"}, "phase="),
        ({"demand": [1], "scenario": ds.load_scenario("bursty"), "phase": [2]}, "0 to 1"),
        ({"demand": [1], "psi": 2}, "psi: extra arguments go to read_log"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **arguments)


def test_demand_without_a_clock_starts_the_day_with_a_warning():
    with pytest.warns(UserWarning, match="no clock"):
        env = gym.make(ID, demand=[1, 2], scenario="ev-daily")
    assert env.reset()[0][2:].argmax() == 0
