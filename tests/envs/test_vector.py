"""What is particular to the vector environments. `tests/conformance/` has what all share."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from deferred_service.agents import make_vec_env
from deferred_service.envs import for_learning
from deferred_service.evaluation import record_regret

ID = "DeferredService-v0"


def assert_same_info(ours, theirs):
    """As Gymnasium's own, except that our masks are false for the zeros of a reset."""
    assert ours.keys() == theirs.keys()
    for key, expected in theirs.items():
        if key == "final_info":
            assert_same_info(ours[key], expected)
        elif key == "final_obs":
            np.testing.assert_equal(list(ours[key]), list(expected))
        elif key in ("_served", "_deferred", "_service_cost", "_waiting_cost", "_regret"):
            np.testing.assert_equal(ours[key], theirs["_played"])
        else:
            np.testing.assert_allclose(ours[key], expected, rtol=1e-12, err_msg=key)


class MarkPlayed(gym.Wrapper):
    def step(self, action):
        *rest, info = self.env.step(action)
        return *rest, info | {"played": True}


def with_played(info, mask):
    """Give both kinds of info, and their final ones, the keys that `MarkPlayed` adds."""
    played = info.get(mask, np.zeros(3, bool))
    if "final_info" in info:
        info = info | {"final_info": with_played(info["final_info"], mask)}
    return info | {"played": played, "_played": played}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("partial_resets", [False, True])
@pytest.mark.parametrize("steps", [50, pytest.param(700, marks=pytest.mark.thorough)])
def test_a_list_of_seeds_matches_gymnasiums_own_vector_environment(mode, partial_resets, steps):
    options = {"num_envs": 3, "scenario": "bursty", "max_episode_steps": 9}
    native = record_regret(gym.make_vec(ID, autoreset_mode=mode, **options))
    sync = gym.make_vec(
        ID,
        vectorization_mode="sync",
        vector_kwargs={"autoreset_mode": mode},
        wrappers=[record_regret, MarkPlayed],
        **options,
    )
    assert native.autoreset_mode is native.metadata["autoreset_mode"] is mode

    def both(call):
        (*ours, info), (*theirs, expected) = call(native), call(sync)
        np.testing.assert_equal(ours, theirs)
        assert ours[0] in native.observation_space
        assert_same_info(with_played(info, "_served"), with_played(expected, "_played"))
        return ours

    def reset(seed, mask):
        both(lambda env: env.reset(seed=seed, options={"reset_mask": mask, "pending": 0.5}))

    both(lambda env: env.reset(seed=[4, 9, 2]))
    rng = np.random.default_rng(0)
    for actions in rng.random((steps, 3, 1)):
        truncated = both(lambda env, actions=actions: env.step(actions))[3]
        if mode is AutoresetMode.DISABLED and truncated.any():
            reset(None, truncated)
        if partial_resets and 0 < (mask := rng.random(3) < 0.03).sum() < 3:
            reset([None, 7, [None, 5, 6]][rng.integers(3)], mask)


@pytest.mark.parametrize("first", [0, [1, 2]])
def test_none_among_the_seeds_goes_on_from_the_last_seed(first):
    def demand(first):
        env = gym.make_vec(ID, num_envs=2, scenario="many-sizes")
        env.reset(seed=first), env.reset(seed=[3, None])
        return np.array([env.step(np.zeros(2))[0][:, 1] for _ in range(40)]).T.tolist()

    assert demand(first) == demand(first)
    assert demand(first)[0] == demand(8)[0] and demand(first)[1] != demand(8)[1]


def test_a_reset_mask_leaves_the_other_copies_and_their_clocks_alone():
    env = gym.make_vec(ID, num_envs=2, p=1, max_episode_steps=3)
    env.reset(seed=0), env.step([0.5, 0.5])
    options = {"reset_mask": np.array([True, False])}
    assert env.reset(options=options)[0].tolist() == [[0, 2], [1, 2]]
    assert "reset_mask" in options
    _, rewards, _, truncated, _ = zip(*(env.step([0, 0]) for _ in range(4)), strict=True)
    assert np.transpose(rewards).tolist() == [[-4, -4, -4, 0], [-10, -4, 0, -4]]
    assert np.transpose(truncated).tolist() == [[0, 0, 1, 0], [0, 1, 0, 0]]


def test_bad_resets_and_modes_are_named():
    env = gym.make_vec(ID, num_envs=2, max_episode_steps=1, autoreset_mode="Disabled")
    with pytest.raises(gym.error.ResetNeeded, match="all copies"):
        env.reset(options={"reset_mask": [True, False]})
    env.reset(), env.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        env.step([0, 0])
    for mask in [1, 0], [True], True:
        with pytest.raises(ValueError, match="True or False for each of 2"):
            env.reset(options={"reset_mask": mask})
    with pytest.raises(ValueError, match="did you mean 'SameStep'"):
        gym.make_vec(ID, autoreset_mode="same_step")


def test_for_learning_scales_the_final_observation_of_a_same_step_reset():
    env = for_learning(gym.make_vec(ID, psi=8, p=1, max_episode_steps=1, autoreset_mode="SameStep"))
    env.reset(seed=0)
    observation, *_, info = env.step([0.0])
    assert (observation.tolist(), info["final_obs"][0].tolist()) == ([[0, 1]], [0.5, 1])


@pytest.mark.parametrize("regret", [False, True])
def test_a_reset_has_the_keys_of_a_step(regret):
    wrap = record_regret if regret else lambda env: env
    trace = gym.make("DeferredServiceTrace-v0", demand=[1, 2])
    for env in map(wrap, (gym.make(ID), trace, gym.make_vec(ID))):
        first, later = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
        assert {k: type(v) for k, v in first.items()} == {k: type(v) for k, v in later.items()}
    sb3 = make_vec_env(regret=regret)
    sb3.reset()
    assert {*sb3.reset_infos[0], "TimeLimit.truncated"} == set(sb3.step([0])[3][0])


def test_a_sync_vector_environment_leaves_the_class_metadata_alone():
    gym.make_vec(ID, vectorization_mode="sync")
    assert "autoreset_mode" not in gym.make(ID).metadata


def test_changing_an_info_does_not_change_the_state():
    env = gym.make_vec(ID, num_envs=2, p=1)
    env.reset(seed=0)
    env.step([0.5, 0.5])[4]["deferred"][:] = 9
    assert env.step([0, 0])[1].tolist() == [-10, -10]


@pytest.mark.parametrize("seed", [0, 3])
def test_sb3_takes_its_seed_as_an_argument_too(seed):
    given = make_vec_env({"p": 0.4}, n_envs=64, seed=seed)
    later = make_vec_env({"p": 0.4}, n_envs=64)
    later.seed(seed)
    assert given.reset().tolist() == later.reset().tolist()


def test_sb3_cannot_set_a_parameter():
    with pytest.raises(AttributeError, match="read-only"):
        make_vec_env().set_attr("d", 3)


def test_sb3_options_apply_to_one_reset():
    env = make_vec_env(n_envs=2, for_learning=False)
    env.set_options([{"pending": 1.5}, {}])
    assert env.reset()[:, 0].tolist() == [1.5, 0]
    assert env.reset()[:, 0].tolist() == [0, 0]
    assert not env.has_attr("no_such_name")
    assert env.env_is_wrapped(gym.Wrapper) == [False, False]
