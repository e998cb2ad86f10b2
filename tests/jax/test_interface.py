"""Params as a pytree, gymnax's conventions, and bad input."""

import copy
import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import deferred_service as ds
from deferred_service.envs import for_learning
from deferred_service.envs.jax import make
from tests.jax.playing import run, smooth
from tests.support import python

KEY = jax.random.key(0)
OTHERS = [
    ds.Scenario(psi=[2, 3], p=[[0.5, 0.5], [0, 0.1]], d=0, transition=[[0, 1], [1, 0]]),
    ds.Scenario(
        psi=[7, 1], p=[[0.1, 0.2], [0.3, 0.4]], d=2, transition=[[0.9999, 1e-4], [0.3, 0.7]]
    ),
]


@pytest.mark.thorough
def test_one_vmap_plays_other_sizes_probabilities_and_costs():
    env, params = make("bursty", for_learning=True, max_episode_steps=3)
    play = jax.jit(lambda params: run(env, params, KEY, smooth(1), 200).reward)
    alone = [make(each, max_episode_steps=3)[1] for each in OTHERS]
    expected = np.array([play(each) for each in alone])
    assert np.abs(expected[0] - expected[1]).mean() > 0.1

    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *alone)
    np.testing.assert_allclose(jax.vmap(play)(stacked), expected, atol=1e-5)
    values = {name: getattr(stacked, name) for name in ("psi", "p", "d", "transition")}
    traced = jax.jit(jax.vmap(lambda values: play(dataclasses.replace(params, **values))))
    np.testing.assert_allclose(traced(values), expected, atol=1e-5)
    axes = params.replace(**dict.fromkeys(values, 0), max_steps_in_episode=None)
    np.testing.assert_allclose(
        jax.vmap(play, (axes,))(params.replace(**values)), expected, atol=1e-5
    )


def test_replace_takes_numbers_and_other_counts_of_sizes():
    env, params = make()
    changes = {"psi": 3, "p": 1.0, "max_steps_in_episode": -1}, {"psi": [1, 5], "p": [0, 1]}
    assert [env.reset(KEY, params.replace(**each))[0][1] for each in changes] == [3, 5]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), params, params.replace(psi=3, p=0.25))
    assert (stacked.psi.tolist(), stacked.p.tolist()) == ([[2], [3]], [[[0.5]], [[0.25]]])
    assert params.replace(d=2).d == 2 and params.d == 1 and params.max_steps_in_episode == 200


@pytest.mark.parametrize(
    "change",
    [
        {"psi": [1, -4]},
        {"psi": "large"},
        {"p": [[0.6, 0.6], [0.1, 0.1]]},
        {"p": [[-0.1, 0.6], [0.1, 0.1]]},
        {"d": -1.0},
        {"d": np.inf},
        {"transition": [[0.5, 0.4], [0.5, 0.5]]},
        {"transition": [[1.0, 0], [0.5, 0.5]]},
        {"max_steps_in_episode": -3},
    ],
    ids=str,
)
def test_impossible_values_are_refused_or_give_nan(change):
    (env, params), ((name, value),) = make("bursty"), change.items()
    with pytest.raises(ValueError, match=f"^{name} must be"):
        params.replace(**change)
    if value != "large":
        traced = jax.jit(lambda value: params.replace(**{name: value}))(jnp.array(value))
        assert np.isnan(env.step(KEY, env.reset(KEY, traced)[1], 0.5, traced)[2])


def test_wrong_shapes_and_options_name_their_cause():
    env, params = make("wait-4")
    state, action = env.reset(KEY)[1], jnp.zeros(4)
    many = jax.tree.map(lambda leaf: leaf[None], state)
    for cause, call in {
        r"shape \(4,\), got \(\)": lambda: env.step(KEY, state, 0.5),
        "one copy.+vmap": lambda: env.step(KEY, many, action),
        r"d has shape \(2,\).+vmap": lambda: env.reset(KEY, params.replace(d=[1, 2])),
        "p has shape": lambda: env.reset(KEY, params.replace(psi=[1, 2, 3])),
        r"waits of \[4\]": lambda: env.reset(KEY, make("wait-8")[1]),
        "transition has shape": lambda: make()[0].reset(KEY, make("bursty")[1]),
        "those that make returns": lambda: env.reset(KEY, {"d": 1}),
        "field of the params": lambda: params.replace(gamma=1),
        "need for_learning": lambda: make(logit_bound=1),
        "max_episode_steps": lambda: make(max_episode_steps=2**31),
        "max_steps_in_episode must": lambda: params.replace(max_steps_in_episode=10**10),
        r"step\(key, state": lambda: env.step(KEY, action, state),
        "are vectors": lambda: env.step(KEY, state.replace(pending=1.0), action),
        "legacy": lambda: make(legacy="yes"),
        r"make\(..., for_learning=True\)": lambda: for_learning(env),
    }.items():
        with pytest.raises(ValueError, match=cause):
            call()
    assert np.isnan(env.step(KEY, state, action.at[2].set(jnp.nan))[2])


def test_a_probability_that_float32_cannot_draw_is_warned_of():
    with pytest.warns(UserWarning, match="probability of 1e-09.+x64"):
        make(ds.Scenario(psi=[1, 1e6], p=[0.5, 1e-9]))


@pytest.mark.thorough
def test_legacy_gives_five_values_with_done_at_the_time_limit():
    envs = [make(legacy=legacy, max_episode_steps=1)[0] for legacy in (False, True)]
    state = envs[0].reset(KEY)[1]
    *same, terminated, truncated, info = envs[0].step(KEY, state, jnp.array([0.5]))
    *old, done, _ = envs[1].step(KEY, state, 0.5, None)
    jax.tree.map(np.testing.assert_array_equal, old, same)
    assert done and truncated and not terminated and info["discount"] == 1
    assert [bool(env.step_env(KEY, state, 0.5)[3]) for env in envs] == [False, True]
    kinds = [
        [(x.shape, x.dtype, x.weak_type) for x in jax.tree.leaves(s)] for s in (state, same[1])
    ]
    assert kinds[0] == kinds[1]


@pytest.mark.parametrize("adapted", [False, True])
def test_a_box_contains_its_samples(adapted):
    box = make("wait-16", for_learning=adapted)[0].action_space()
    assert box.contains(box.sample(KEY)) and not box.contains(np.full(box.shape, box.high + 1))


def test_copies_are_equal_so_that_nothing_is_compiled_again():
    env, params = make("bursty", for_learning=True)
    for other, numbers in copy.deepcopy((env, params)), pickle.loads(pickle.dumps((env, params))):
        assert (other, hash(other)) == (env, hash(env))
        jax.tree.map(np.testing.assert_array_equal, numbers, params)
    assert make("bursty")[0] != env != make("bursty", for_learning=True, legacy=True)[0]


@pytest.mark.thorough
def test_it_needs_jax_alone_and_nothing_else_needs_jax():
    code = """
import sys
import deferred_service as ds
ds.evaluate(lambda seen: 0 * seen[:, 0], "default")
assert "jax" not in sys.modules
from deferred_service.envs.jax import make
make()[0].action_space()
print({"torch", "flax", "gymnax", "pandas"} & set(sys.modules))
"""
    assert python(code) == "set()\n"


@pytest.mark.parametrize("max_wait", [1, 2])
def test_rewards_for_learning_do_not_overflow_and_raw_costs_that_may_are_warned_of(max_wait):
    scenario, action = ds.Scenario(psi=1e15, p=1, d=1e12, max_wait=max_wait), np.zeros(max_wait)
    with pytest.warns(UserWarning, match="overflows float32"):
        env, params = make(scenario, for_learning=True, center_rewards=False)
    key = jax.random.key(0)
    state = env.step(key, env.reset(key, params)[1], action, params)[1]
    assert env.step(key, state, action, params)[2] == pytest.approx(-1e12 / 4)  # half is pending
    with pytest.warns(UserWarning, match="overflows float32"):
        make(ds.Scenario(psi=1e15))[1].replace(d=1e12)
