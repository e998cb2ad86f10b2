import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import Autoreset

import deferred_service as ds
from deferred_service.agents import make_vec_env
from deferred_service.baselines import AdaptivePolicy, ConstantPolicy, OptimalPolicy, PlugInPolicy
from deferred_service.envs import as_policy, for_learning
from deferred_service.evaluation import record_regret

ID = "DeferredService-v0"


def test_a_rollout_is_the_environment_without_resets():
    run = ds.rollout(ConstantPolicy(0.5), "bursty", slots=700, seed=4)
    env = record_regret(gym.make(ID, scenario="bursty", max_episode_steps=-1))
    env.reset(seed=4)
    steps = [env.step([0.5]) for _ in range(700)]
    assert run.cost.tolist() == [-step[1] for step in steps]
    assert run.regret == pytest.approx([step[4]["regret"] for step in steps])


def test_regret_in_vector_environments_is_in_raw_units_under_for_learning():
    run = ds.rollout(ConstantPolicy(0.5), "bursty", slots=200, seed=4, runs=3)
    env = record_regret(for_learning(gym.make_vec(ID, num_envs=3, scenario="bursty")))
    sb3 = make_vec_env("bursty", n_envs=3, seed=4, regret=True)
    env.reset(seed=4), sb3.reset()
    for expected in run.regret.T:
        assert env.step(np.zeros(3))[4]["regret"] == pytest.approx(expected)
        assert [info["regret"] for info in sb3.step(np.zeros(3))[3]] == pytest.approx(expected)
    info = env.step(np.zeros(3))[4]
    assert not info["_regret"].any() and not info["regret"].any()


def test_regret_by_hand():
    slope, best = 0.7847496 - 0.4305009, 0.4305009  # Q is a parabola of curvature 1 / slope
    run = ds.rollout(ConstantPolicy(0), "default", slots=50)
    assert run.regret == pytest.approx((run.cost > 0) * best**2 / slope, rel=1e-5)
    assert ds.rollout(OptimalPolicy("bursty"), "bursty", slots=200).regret.max() < 1e-10


@pytest.mark.thorough
def test_adapting_beats_waiting():
    adaptive, plug_in = (
        ds.rollout(kind([1, 3], 1), "mostly-small", slots=1200, runs=2).regret
        for kind in (AdaptivePolicy, PlugInPolicy)
    )
    assert adaptive.sum() < plug_in.sum() / 10
    assert plug_in[:, 900:].mean() < 0.002


def test_nan_gets_a_message():
    with pytest.raises(ValueError, match="got nan"):
        ds.rollout(lambda o: np.full(len(o), np.nan), "default")


def test_actions_in_another_range_get_a_warning():
    with pytest.warns(UserWarning, match="clipped for 100% of the requests"):
        run = ds.rollout(lambda o: o[:, 1], "default", slots=50)
    assert (run.cost == ds.rollout(lambda o: o[:, 1] > 0, "default", slots=50).cost).all()


@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.parametrize("adapted", [False, True])
def test_predict_is_told_the_mode_the_start_and_its_own_state(deterministic, adapted):
    calls = []

    class Recorder:
        def predict(self, observation, state=None, episode_start=None, deterministic=None):
            calls.append((state, episode_start.tolist(), deterministic))
            return np.zeros(len(observation)), len(calls)

    policy = as_policy(Recorder(), for_learning(gym.make(ID))) if adapted else Recorder()
    ds.rollout(policy, "default", slots=3, runs=2, deterministic=deterministic)
    assert calls == [
        (None, [True, True], deterministic),
        (1, [False, False], deterministic),
        (2, [False, False], deterministic),
    ]


class ResetsAtOnce(gym.Wrapper):
    def step(self, action):
        seen, reward, terminated, truncated, info = self.env.step(action)
        return self.env.reset()[0] if truncated else seen, reward, terminated, truncated, info


class PlaysTwice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


def recorded(env, steps, scenario):
    """Return each step's regret, or its reward if it has none."""
    env.reset(seed=0)
    action = np.full(max(ds.load_scenario(scenario).max_wait), 0.6)
    return [(step := env.step(action))[4].get("regret", step[1]) for _ in range(steps)]


@pytest.mark.parametrize("scenario", ["mostly-small", "wait-4"])
def test_regret_is_that_of_the_slots_that_a_step_has_played(scenario):
    def short():
        return gym.make(ID, scenario=scenario, max_episode_steps=5)

    inside = recorded(Autoreset(record_regret(short())), 24, scenario)
    assert recorded(record_regret(Autoreset(short())), 24, scenario) == inside
    assert inside[5::6] == [0] * 4 and sum(inside) > 1
    del inside[5::6]
    assert recorded(record_regret(ResetsAtOnce(record_regret(short()))), 20, scenario) == inside
    twice = recorded(record_regret(PlaysTwice(short())), 2, scenario)
    assert twice == pytest.approx([sum(inside[:2]), sum(inside[2:4])])


@pytest.mark.parametrize("center", [True, "by_request"])
@pytest.mark.parametrize("scenario", ["mostly-small", "wait-4"])
def test_a_step_that_only_resets_is_paid_nothing(scenario, center):
    short = gym.make(ID, scenario=scenario, max_episode_steps=5)
    outside = recorded(for_learning(Autoreset(short), center_rewards=center), 24, scenario)
    assert outside == recorded(Autoreset(for_learning(short, center_rewards=center)), 24, scenario)
    assert outside[5::6] == [0] * 4 and any(outside)
