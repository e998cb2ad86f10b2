"""What is particular to the single environment. `tests/conformance/` has what all share."""

import gymnasium as gym
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import deferred_service as ds
from tests.conformance.cases import SCENARIOS
from tests.support import ROWS, python

ID = "DeferredService-v0"


@pytest.mark.parametrize("name", ROWS)
def test_checkers(name):
    check_env(gym.make(ID, scenario=name).unwrapped)
    with pytest.warns(UserWarning, match="symmetric and normalized") as caught:
        sb3_check_env(gym.make(ID, scenario=name).unwrapped)
    assert len(caught) == 1


@pytest.mark.parametrize("name", ["wait-8", "wait-16", "mixed", "wait-0-or-1", "wait-24"])
def test_gymnasium_accepts_longer_waits(name):
    check_env(gym.make(ID, scenario=SCENARIOS[name]).unwrapped, skip_render_check=True)


def test_keywords_make_the_scenario():
    for numbers in {"psi": 2, "p": 1, "d": 3}, {"psi": 10, "max_wait": 3}:
        assert gym.make(ID, **numbers).unwrapped.scenario == ds.Scenario(**numbers)
    busy = gym.make(ID, p=0.85).unwrapped.scenario
    assert ds.solve(busy).cost == pytest.approx(ROWS["busy"]["optimal_cost"])


def test_bad_options_are_named():
    with pytest.raises(ValueError, match="did you mean 'pending'"):
        gym.make(ID).reset(options={"pendng": 1})
    with pytest.raises(ValueError, match="not both; got also d"):
        gym.make(ID, scenario="busy", d=2)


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
