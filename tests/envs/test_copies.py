"""`as_policy` works on a copy, leaves the original alone, and follows it as it changes."""

import json
import logging
import pickle
import threading
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecNormalize,
)

import deferred_service as ds
from deferred_service.envs import DeferredServiceEnv, as_policy, for_learning
from tests.envs.stacks import (
    ID,
    Halve,
    actor,
    half,
    stepped_costs,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore:This process.*multi-threaded:DeprecationWarning",
)
QUARTER = 1.75  # the cost of deferring a quarter on `default`
Forked = partial(SubprocVecEnv, start_method="fork")


@pytest.mark.slow
def test_a_class_that_travels_to_a_new_process_and_back_is_left_as_it_was():
    class Local(gym.Wrapper):
        def step(self, action):
            return self.env.step(action / 2)

    step, env = Local.step, AsyncVectorEnv([lambda: Local(DeferredServiceEnv())], context="spawn")
    assert ds.evaluate(as_policy(half, env), "default").cost == pytest.approx(QUARTER)
    assert Local.step is step
    env.close()
    with pytest.raises(ValueError, match="before close"):
        as_policy(half, env)


def test_a_class_whose_name_a_library_has_given_to_a_subclass(monkeypatch):
    class Patched(wrappers.TimeLimit):
        pass

    env = Halve(Patched(gym.make(ID), 50))
    monkeypatch.setattr(wrappers.common, "TimeLimit", Patched)
    assert ds.evaluate(as_policy(half, env), "default").cost == pytest.approx(QUARTER)


class Scaled(gym.ActionWrapper):
    factor = 1.0

    def action(self, action):
        return action * self.factor


def test_a_wrapper_that_differs_in_its_worker_is_refused_and_the_workers_live_on():
    env = AsyncVectorEnv([lambda: setattr(Scaled, "factor", 0.5) or Scaled(gym.make(ID))])
    Scaled.factor = 1.0
    with pytest.raises(ValueError, match="depend on the process"):
        as_policy(half, env)
    assert env.reset()[0].shape == (1, 2)
    env.close()


def test_the_stack_the_generators_and_the_users_files_are_left_as_they_were():
    class Logs(gym.Wrapper):
        def __init__(self, env, file):
            super().__init__(env)
            self.file, self.lock = file, threading.Lock()

        def step(self, action):
            with self.lock:
                self.file.write("step\n")
            return self.env.step(action / 2)

    calls = []
    with Path("log.txt").open("w+") as file:
        counted = wrappers.TransformObservation(gym.make(ID), lambda o: calls.append(1) or o, None)
        normalizer = wrappers.NormalizeObservation(counted)
        env = Monitor(Logs(normalizer, file), "monitor", allow_early_resets=False)
        env.reset(seed=0)

        def state():
            parts = normalizer.obs_rms, env.np_random, env.total_steps, calls, file.tell()
            written = Path("monitor.monitor.csv").read_text()
            return pickle.dumps((parts, written, np.random.get_state()))  # noqa: NPY002

        before, random = state(), torch.get_rng_state()
        assert ds.evaluate(as_policy(half, env), "default").cost == pytest.approx(QUARTER)
        assert state() == before and torch.equal(random, torch.get_rng_state())
        assert normalizer.update_running_mean
        env.close()


def test_loggers_and_reward_wrappers_hear_nothing_of_the_trial(caplog):
    from torch.utils.tensorboard import SummaryWriter

    class Reports(gym.Wrapper):
        writer = SummaryWriter("board")

        def step(self, action):
            logging.getLogger("mine").error("a step")
            self.writer.add_scalar("action", action.item())
            return self.env.step(action)

    class Scheduled(gym.RewardWrapper):
        def reward(self, reward):
            return reward * next(self.not_yet_set)

    Reports.writer.close()
    before = list(Path("board").iterdir())
    assert as_policy(half, Scheduled(Reports(gym.make(ID))))([0, 2]) == [0.5]
    assert list(Path("board").iterdir()) == before and not caplog.records


def test_a_task_does_not_count_the_trial():
    task = ds.Task(ds.Scenario(), 0, 1)
    for env in task.make_env(), task.make_vec(2):
        as_policy(half, for_learning(env))
    task.log({"loss": 0})
    assert json.loads(task.folder.with_name("log.jsonl").read_text())["steps"] == 0


def pending_as_seen(seen):
    return 0.5 + 0.1 * seen[:, 0]


@pytest.mark.parametrize("container", [SyncVectorEnv, AsyncVectorEnv])
def test_the_policy_follows_the_statistics_of_training(container):
    env = container([lambda: wrappers.NormalizeObservation(gym.make(ID))])
    policy = as_policy(pending_as_seen, env)
    fresh = ds.evaluate(policy, "default").cost
    stepped_costs(actor, env, 0)
    (moments,) = env.get_attr("obs_rms")
    by_hand = ds.evaluate(
        lambda o: pending_as_seen((o - moments.mean) / moments.var**0.5), "default"
    )
    assert ds.evaluate(policy, "default").cost == pytest.approx(by_hand.cost, rel=1e-6) != fresh
    env.close()


@pytest.mark.parametrize("container", [AsyncVectorEnv, Forked])
def test_statistics_that_were_lost_with_their_process_are_refused(container):
    env = container([lambda: wrappers.NormalizeObservation(gym.make(ID))])
    early = as_policy(half, env)
    stepped_costs(actor, env, 0)
    late = as_policy(half, env)
    env.close()
    assert ds.evaluate(late, "default").cost == pytest.approx(2)
    with pytest.raises(ValueError, match="are lost"):
        ds.evaluate(early, "default")


@pytest.mark.thorough
def test_statistics_in_this_process_outlive_the_workers():
    env = VecNormalize(Forked([lambda: Halve(gym.make(ID))]))
    early = as_policy(pending_as_seen, env)
    stepped_costs(actor, env, 0)
    expected = ds.evaluate(as_policy(pending_as_seen, env), "default")
    env.close()
    assert ds.evaluate(early, "default") == expected


def test_a_wrapper_that_is_set_anew_is_followed():
    env = Scaled(gym.make(ID))
    policy, env.factor = as_policy(half, env), 0.5
    assert ds.evaluate(policy, "default").cost == pytest.approx(QUARTER)


@pytest.mark.parametrize("container", [SyncVectorEnv, DummyVecEnv, AsyncVectorEnv])
def test_copies_that_differ_are_refused(container):
    def copies(*options):
        return container([lambda each=each: for_learning(gym.make(ID, **each)) for each in options])

    sizes, chances = copies({}, {}, {"psi": 5, "p": 1e-6}), copies({}, {"p": 0.9})
    with pytest.raises(ValueError, match=r"copies 0 and 2 .* differ"):
        as_policy(half, sizes)
    assert as_policy(lambda seen: seen[:, 1] - 1, chances)([0, 2]) == [0.5]
    sizes.close(), chances.close()


def test_copies_whose_normalisers_drift_apart_are_refused_and_one_of_them_is_not():
    env = SyncVectorEnv([lambda: wrappers.NormalizeObservation(gym.make(ID))] * 2)
    policy = as_policy(half, env)
    stepped_costs(actor, env, 0)
    with pytest.raises(ValueError, match="differ"):
        ds.evaluate(policy, "default")
    assert ds.evaluate(as_policy(half, env.envs[0]), "default").cost == pytest.approx(2)
