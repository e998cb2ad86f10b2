import copy
import pickle
import random

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import deferred_service as ds
from deferred_service.agents import make_vec_env
from deferred_service.envs import for_learning
from tests.support import ROWS, python, scenarios, seeds

ID = "DeferredService-v0"


def play(env, seed, actions):
    """Return the first observation and the steps."""
    first, _ = env.reset(seed=seed)
    return first, [env.step(action) for action in actions]


def test_two_slots_by_hand():
    env = gym.make(ID, psi=2, p=1, d=3)
    observation, info = env.reset(seed=0, options={"pending": 1})
    assert observation.tolist() == [1, 2]
    no_slot = {"served": 0, "deferred": 0, "service_cost": 0, "waiting_cost": 0}
    assert info == no_slot | {"arrival_type": 1}
    observation, reward, terminated, truncated, info = env.step([0.25])
    assert (observation.tolist(), reward, terminated, truncated) == ([0.5, 2], -9.25, False, False)
    assert info == {
        "served": 2.5,
        "deferred": 0.5,
        "service_cost": 6.25,
        "waiting_cost": 3,
        "arrival_type": 1,
    }
    assert env.step([7])[1] == -(0.25 + 0.75)
    assert env.step([-7])[1] == -(16 + 12)


def test_arrivals_of_a_seed_are_fixed_for_good():
    uniform = np.random.default_rng(5).random(600)
    env = gym.make(ID, scenario="mostly-large", max_episode_steps=-1)
    first, steps = play(env, 5, np.zeros((599, 1)))
    expected = np.where(uniform < 0.1, 0, np.where(uniform < 0.3, 1, 3))
    assert [first[1], *(step[0][1] for step in steps)] == expected.tolist()


@pytest.mark.parametrize("name", ROWS)
def test_checkers(name):
    check_env(gym.make(ID, scenario=name).unwrapped)
    with pytest.warns(UserWarning, match="symmetric and normalized") as caught:
        sb3_check_env(gym.make(ID, scenario=name).unwrapped)
    assert len(caught) == 1


@given(scenarios(), seeds)
def test_work_is_conserved_and_observations_stay_in_their_space(scenario, seed):
    env = gym.make(ID, scenario=scenario)
    first, steps = play(env, seed, np.random.default_rng(seed).uniform(-0.5, 1.5, (100, 1)))
    observations = [first, *(step[0] for step in steps)]
    assert all(each in env.observation_space for each in observations)
    arrived = sum(float(each[1]) for each in observations[:-1])
    assert sum(step[4]["served"] for step in steps) + steps[-1][4]["deferred"] == pytest.approx(
        arrived
    )
    _, other = play(env, seed, np.zeros((100, 1)))
    assert [step[0][1:].tolist() for step in steps] == [step[0][1:].tolist() for step in other]


def test_phases_and_sizes_follow_their_laws():
    env = gym.make_vec(ID, num_envs=100_000, scenario="bursty")
    first, _ = env.reset(seed=0)
    second = env.step(np.zeros((100_000, 1)))[0]
    busy = first[:, 3] == 1
    assert busy.mean() == pytest.approx(1 / 3, abs=0.005)
    assert second[busy, 3].mean() == pytest.approx(0.9, abs=0.005)
    assert second[~busy, 3].mean() == pytest.approx(0.05, abs=0.005)
    assert (second[second[:, 3] == 1, 1] == 4).mean() == pytest.approx(0.7, abs=0.01)
    assert (second[second[:, 2] == 1, 1] == 1).mean() == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize(
    "action", [[np.nan], [np.inf], [0.1, 0.2], [[0.1]], 0.5, ["a"], None, [None]]
)
@pytest.mark.parametrize("wrap", [lambda env: env, for_learning])
def test_a_bad_action_changes_nothing(action, wrap):
    env, twin = wrap(gym.make(ID)), wrap(gym.make(ID))
    play(env, 1, [[0.5]]), play(twin, 1, [[0.5]])
    with pytest.raises(ValueError, match="action must"):
        env.step(action)
    assert [env.step([0.3])[1] for _ in range(20)] == [twin.step([0.3])[1] for _ in range(20)]


def test_bad_options_are_named():
    with pytest.raises(ValueError, match="from 0 to 2, got 3"):
        gym.make(ID).reset(options={"pending": 3})
    with pytest.raises(ValueError, match="did you mean 'pending'"):
        gym.make(ID).reset(options={"pendng": 1})
    with pytest.raises(ValueError, match="not both; got also d"):
        gym.make(ID, scenario="busy", d=2)


def test_the_time_limit_truncates():
    _, steps = play(gym.make(ID), 0, np.zeros((200, 1)))
    assert [step[2:4] for step in steps] == [(False, False)] * 199 + [(False, True)]


def test_global_random_state_is_untouched():
    before = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
    play(gym.make(ID), 0, [[0.5]])
    play(gym.make_vec(ID, num_envs=1), None, [[[0.5]]])
    make_vec_env(seed=0).reset()
    ds.rollout(lambda o: 0 * o[:, 0], "bursty", slots=5)
    assert pickle.dumps((random.getstate(), np.random.get_state())) == before  # noqa: NPY002


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    ("make", "action"),
    [
        (lambda: for_learning(gym.make(ID, scenario="bursty", max_episode_steps=-1)), [0.3]),
        (lambda: gym.make_vec(ID, num_envs=2, scenario="bursty"), [[0.3], [0.6]]),
        (lambda: make_vec_env("bursty", n_envs=2), [[0.3], [0.6]]),
    ],
)
def test_a_copy_in_mid_episode_goes_on_alike(clone, make, action):
    env = make()
    env.reset()
    for _ in range(7):
        env.step(action)
    twin = clone(env)
    np.testing.assert_equal(*([each.step(action) for _ in range(600)] for each in (env, twin)))


def test_parameters_cannot_change_under_the_optimum():
    for env in gym.make(ID).unwrapped, gym.make_vec(ID, num_envs=2), make_vec_env():
        for name in "scenario", "psi", "p", "d", "transition":
            with pytest.raises(AttributeError):
                setattr(env, name, 0.9)
    with pytest.raises(AttributeError, match="read-only"):
        make_vec_env().set_attr("d", 3)
    busy = gym.make(ID, p=0.85).unwrapped.scenario
    assert ds.solve(busy).cost == pytest.approx(ROWS["busy"]["optimal_cost"])


@pytest.mark.slow
def test_the_id_is_known_in_spawned_subprocesses():
    code = """
import gymnasium as gym
env = gym.make_vec("deferred_service:DeferredService-v0", num_envs=2, p=1,
                   vectorization_mode="async", vector_kwargs={"context": "spawn"})
print(env.reset(seed=0)[0].tolist())
env.close()
"""
    assert python(code).strip() == "[[0.0, 2.0], [0.0, 2.0]]"
