"""Specs turn into JSON, and those that a release has stored make the same environment."""

import json
from datetime import timedelta
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import deferred_service as ds
from deferred_service.envs import for_learning
from deferred_service.traces import read_log
from tests.support import DATA

ID, TRACE = "DeferredService-v0", "DeferredServiceTrace-v0"
LOG = DATA / "logs/clean.csv"


def steps(env):
    env.reset(seed=0)
    return [env.step(np.full(env.action_space.shape, 0.3)) for _ in range(4)]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        (ID, {"scenario": ds.load_scenario("bursty")}),
        (ID, {"psi": np.array([1, 3]), "p": np.float32([0.2, 0.7]), "d": np.float32(0.1)}),
        (ID, {"psi": range(1, 3), "p": [np.float32(0.25), 0.5], "d": np.int64(2)}),
        (ID, {"scenario": {"psi": pd.Series([1.5, 2]), "p": np.full((1, 2), 0.4)}}),
        (ID, {"scenario": DATA / "scenario-format-1.toml"}),
        (TRACE, {"demand": np.arange(5), "scenario": "bursty", "phase": np.arange(5) % 2}),
        (TRACE, {"log": LOG, "slot": timedelta(minutes=5), "random_start": np.False_}),
    ],
)
def test_a_spec_survives_json(name, arguments):
    env = for_learning(gym.make(name, **arguments), logit_bound=np.float32(2))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario
    np.testing.assert_equal(steps(again), steps(env))


def test_a_vector_spec_survives_json():
    env = gym.make_vec(ID, np.int64(2), psi=np.float32(3), autoreset_mode=AutoresetMode.SAME_STEP)
    again = gym.make_vec(EnvSpec.from_json(env.spec.to_json()))
    assert again.autoreset_mode is AutoresetMode.SAME_STEP
    np.testing.assert_equal(steps(again), steps(env))


def test_a_spec_that_has_no_json_names_the_way_out():
    with pytest.raises(TypeError, match=r"with a Log has no JSON.*log=path"):
        gym.make(TRACE, log=read_log(LOG)).spec.to_json()


@pytest.mark.parametrize("stored", json.loads(Path(DATA, "env-specs-0.1.json").read_text()))
def test_stored_specs_still_find_their_wrappers(stored):
    played = steps(gym.make(EnvSpec.from_json(json.dumps(stored["spec"]))))
    assert [step[1] for step in played] == pytest.approx(stored["rewards"], rel=1e-12)
    assert played[-1][0].tolist() == pytest.approx(stored["last_observation"])
