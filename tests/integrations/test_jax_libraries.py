"""The JAX environment in gymnax's wrappers and in rejax, and the examples that train in JAX."""

import re

import gymnax
import jax
import numpy as np
import pytest
from gymnax.wrappers import FlattenObservationWrapper, LogWrapper
from gymnax.wrappers.purerl import GymnaxWrapper

import deferred_service as ds
from deferred_service.envs import as_policy
from deferred_service.envs.jax import make
from tests.jax.playing import run, smooth
from tests.support import printed_gap, python, run_example

KEY = jax.random.key(0)
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:tensorflow_probability")


def test_gradients_through_the_simulator_come_within_half_a_per_cent():
    low, high = map(float, re.search(r"from (.+)% to (.+)%", run_example("jax_gradients")).groups())
    assert 0 < low < high < 0.5


def test_one_policy_serves_values_that_it_never_met():
    savings = list(map(float, re.findall(r"saving (\S+),", run_example("jax_generalist"))))
    assert len(savings) == 4 and min(savings) > 0.99


def test_every_seed_of_rejaxs_ppo_learns():
    assert 0 < printed_gap(run_example("rejax_ppo")) < 0.02  # the worst; never deferring has 0.15


def test_gymnaxs_wrappers_count_episodes_and_as_policy_passes_them():
    bare, params = make(ds.Scenario(p=1), max_episode_steps=3)
    env = LogWrapper(FlattenObservationWrapper(bare))
    info = run(env, params, KEY, lambda *_: 0.5, 6).info
    assert info["returned_episode_returns"].tolist() == [0, 0, -11, -11, -11, -11]
    assert info["returned_episode"].tolist() == [0, 0, 1, 0, 0, 1]
    assert as_policy(lambda seen: seen[:, 0] / 2, env)([1, 2]) == [0.5]
    with pytest.raises(ValueError, match="cannot undo Mine"):
        as_policy(smooth(1), type("Mine", (GymnaxWrapper,), {})(env))


@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_gymnaxs_vector_wrapper_steps_it():
    from gymnax.wrappers import GymnaxToVectorGymWrapper

    bare, params = make(ds.Scenario(p=1))
    env = GymnaxToVectorGymWrapper(bare, 3, params)
    env.reset(seed=0)
    assert env.step(np.float32([[0], [0.5], [1]]))[1].tolist() == [-4, -1, 0]
    assert bare.reset(KEY)[0].tolist() == [0, 2]


def test_flax_saves_and_restores_states_and_params():
    from flax import serialization

    env, params = make("bursty", for_learning=True)
    like = env.reset(KEY)[1], params
    saved = env.step(KEY, like[0], 1.0)[1], params.replace(transition=[[0, 1], [1, 0]])
    restored = serialization.from_bytes(like, serialization.to_bytes(saved))
    jax.tree.map(np.testing.assert_array_equal, restored, saved)


@pytest.mark.parametrize("name", ["default", "wait-4"])
def test_a_flax_module_is_scored_in_evaluation_mode_and_left_as_it_was(name):
    from flax import nnx

    env, rngs = make(name, for_learning=True)[0], nnx.Rngs(0)
    width = env.observation_space().shape[0]
    norm, line = nnx.BatchNorm(width, rngs=rngs), nnx.Linear(width, env.num_actions, rngs=rngs)
    module = nnx.Sequential(norm, nnx.Dropout(0.5, rngs=rngs), line)
    plain = lambda seen: seen @ np.asarray(line.kernel[...]) / (1 + norm.epsilon) ** 0.5  # noqa: E731
    ours, truth = (ds.evaluate(as_policy(f, env), name, slots=4_096).cost for f in (module, plain))
    assert ours == pytest.approx(truth, rel=1e-5)
    assert not norm.use_running_average and not norm.mean[...].any()


def test_a_step_has_the_form_of_gymnaxs_own():
    forms = []
    for env, params in make(), gymnax.make("Pendulum-v1"):
        assert type(env.action_space(params)) is gymnax.environments.spaces.Box
        seen, state = env.reset(KEY, params)
        assert env.observation_space(params).contains(seen)
        _, _, *values, info = env.step(KEY, state, env.action_space(params).sample(KEY), params)
        forms.append(([(each.shape, each.dtype) for each in values], set(info)))
    assert forms[0][0] == forms[1][0] and forms[0][1] >= forms[1][1]


def test_rejaxs_own_evaluation_gives_the_cost_of_an_episode():
    from rejax.evaluate import evaluate

    env, params = make(legacy=True)
    lengths, returns = evaluate(lambda *_: 0.25, KEY, env, params, 2_000)
    assert set(lengths.tolist()) == {200}
    assert -np.mean(returns) / 200 == pytest.approx(1.75, rel=0.01)


def test_a_distribution_of_distrax_is_refused_with_the_way_out():
    import distrax

    with pytest.raises(ValueError, match=r"MultivariateNormalDiag.+stats\.norm"):
        ds.evaluate(lambda seen: distrax.MultivariateNormalDiag(seen[:, :1]), "default")


def test_flax_saves_a_state_that_was_made_before_it_was_imported():
    code = """
import sys, jax
from deferred_service.envs.jax import make
env, params = make()
both = env.reset(jax.random.key(0))[1], params
assert "flax" not in sys.modules
from flax import serialization
print(serialization.from_bytes(both, serialization.to_bytes(both))[1].d)
"""
    assert python(code) == "1.0\n"
