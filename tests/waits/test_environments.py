"""Scenarios and wrappers with longer waits. `tests/conformance/` plays their environments."""

from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, RescaleAction, TransformAction
from stable_baselines3.common.vec_env import VecNormalize

import deferred_service as ds
from deferred_service.agents import make_vec_env
from deferred_service.baselines import ConstantPolicy, EvenPolicy, NashPolicy, PlugInPolicy
from deferred_service.envs import OneHotArrival, as_policy, for_learning, game
from deferred_service.evaluation import efficiency_loss
from tests.support import DATA, REFERENCE
from tests.waits.truth import MIXED


def make(scenario, **options):
    return gym.make("DeferredService-v0", scenario=scenario, **options)


@pytest.mark.parametrize("name", REFERENCE["waits"])
def test_the_built_in_scenarios(name):
    assert ds.load_scenario(name) == ds.Scenario(**REFERENCE["waits"][name]["scenario"])


def test_the_default_wait_leaves_no_trace():
    scenario = ds.Scenario(psi=[1, 3], p=[0.2, 0.7], max_wait=[1, 1])
    assert scenario == ds.Scenario(psi=[1, 3], p=[0.2, 0.7])
    assert "max_wait" not in scenario.to_dict()
    assert replace(scenario, psi=[1, 2, 3], p=[0.1] * 3).max_wait == (1, 1, 1)
    ds.save_scenario(scenario, "one.toml")
    assert "max_wait" not in Path("one.toml").read_text()


def test_files_keep_the_waits():
    ds.save_scenario(MIXED, "mixed.toml")
    assert ds.load_scenario("mixed.toml") == MIXED == ds.Scenario(**MIXED.to_dict())
    assert ds.load_scenario(DATA / "scenario-format-2.toml") == MIXED


@pytest.mark.parametrize(
    ("max_wait", "message"),
    [
        (25, "from 0 to 24, got 25"),
        (-1, "got -1"),
        (1.5, "whole number"),
        (True, "got True"),
        ("8", "got '8'"),
        (0, "at least 1 for some size"),
        ([1, 2, 3], r"one for each size in psi \(2\)"),
        ([], "one for each size"),
        ([3, 3], "got 2 more than once with max_wait 3"),
    ],
)
def test_bad_waits_are_named(max_wait, message):
    with pytest.raises(ValueError, match=message):
        ds.Scenario(psi=[2, 2], p=[0.1, 0.1], max_wait=max_wait)


def test_a_picture_has_room_for_all_that_waits():
    env = make("wait-16", render_mode="rgb_array")
    env.reset(seed=0, options={"pending": [6] * 16})
    env.step(np.ones(16, np.float32))
    bar = (env.render()[50:, 63:75] == [0xE6, 0x9F, 0x00]).all(axis=2).any(axis=1)
    assert not bar[:11].any() and bar.sum() > 90  # 96 of work, on an axis that reaches it


STACKS = {
    "one-hot": lambda: for_learning(OneHotArrival(make("wait-16"))),
    "rescaled": lambda: for_learning(RescaleAction(make("wait-16"), -1, 1)),
    "one number": lambda: TransformAction(
        make("wait-16"), lambda a: np.linspace(0, 1, 16) * a, gym.spaces.Box(0, 1, (1,))
    ),
}


@pytest.mark.parametrize("name", STACKS)
def test_as_policy_plays_what_the_wrapped_environment_does(name):
    env, raw = STACKS[name](), make("wait-16")
    shape = env.observation_space.shape[0], env.action_space.shape[0]
    weights = np.random.default_rng(0).normal(size=shape)

    def actor(seen):
        return np.abs(np.sin(seen @ weights)).astype(np.float32)

    policy, (seen, _), (plain, _) = as_policy(actor, env), env.reset(seed=1), raw.reset(seed=1)
    for _ in range(40):
        (seen, *_, info), (plain, *_, own) = env.step(actor(seen)), raw.step(policy(plain))
        assert own == pytest.approx(info, rel=1e-4, abs=1e-6)


def test_normalisers_are_undone_and_memory_is_refused():
    for env in VecNormalize(make_vec_env("wait-4", n_envs=2)), NormalizeObservation(make("wait-4")):
        assert as_policy(lambda seen: seen[:, :4], env)(np.ones(5)).shape == (4,)

    class Late(gym.ActionWrapper):
        last = 0.0

        def action(self, action):
            mixed, self.last = np.r_[action[:3], self.last], action[3]
            return mixed

    with pytest.raises(ValueError, match="cannot undo Late"):
        as_policy(lambda seen: seen[:, :4], Late(make("wait-4")))


def test_one_hot_tells_equal_sizes_apart_by_their_waits():
    env = OneHotArrival(make(MIXED))
    env.reset(seed=0)
    for _ in range(40):
        seen, *_, info = env.step(np.zeros(2, np.float32))
        assert seen[2:].tolist() == np.eye(4)[info["arrival_type"]].tolist()


def test_a_policy_for_other_waits_is_refused_although_its_shapes_fit():
    other = {"psi": [1, 2, 3, 4], "p": [0.1] * 4, "max_wait": [2, 4, 8, 16]}
    other |= {"p": [[0.1] * 4] * 2, "transition": [[0.5, 0.5]] * 2}
    adapted = as_policy(lambda seen: seen[:, :16], for_learning(make(other)))
    for policy in adapted, EvenPolicy(other):
        with pytest.raises(ValueError, match=r"made for waits of \[2, 4, 8, 16\]"):
            ds.evaluate(policy, "wait-16")


def test_a_constant_policy_takes_the_length_of_its_scenario():
    assert ConstantPolicy(0.5, scenario="wait-4")(np.zeros(5)).tolist() == [0.5] * 4
    assert ConstantPolicy.best("wait-4")(np.zeros((3, 5))).shape == (3, 4)


@pytest.mark.parametrize(
    "call",
    [
        NashPolicy,
        efficiency_loss,
        lambda name: game.env(scenario=name),
        lambda name: ds.exploitability(EvenPolicy(name), name),
        lambda name: ds.solve(name, gamma=0.99),
        lambda name: ds.solve(name).value(np.zeros(5)),
        lambda name: ds.solve(name).advantage(np.zeros(5), np.zeros(4)),
        lambda name: ds.solve(name).stage_policy(1),
        lambda name: ds.evaluate(PlugInPolicy(2, 0.05), name),
        lambda name: gym.make("DeferredServiceTrace-v0", demand=[1, 2], scenario=name),
    ],
)
def test_what_needs_one_slot_says_so_in_one_line(call):
    with pytest.raises(ValueError, match=r"\A.*one slot of waiting.*\Z"):
        call("wait-4")
