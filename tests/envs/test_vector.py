import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from deferred_service.agents import make_vec_env
from deferred_service.envs import DeferredServiceVectorEnv, for_learning
from deferred_service.evaluation import record_regret

ID = "DeferredService-v0"


@pytest.mark.parametrize("name", ["default", "many-sizes", "bursty"])
def test_three_environments_agree_across_episodes(name):
    options = {"scenario": name, "max_episode_steps": 7}
    single, vector = gym.make(ID, **options), gym.make_vec(ID, num_envs=1, **options)
    sb3 = make_vec_env(**options, seed=3, for_learning=False)
    assert isinstance(vector, DeferredServiceVectorEnv)
    first = single.reset(seed=3)[0].tolist()
    assert first == vector.reset(seed=3)[0][0].tolist() == sb3.reset()[0].tolist()
    for action in np.random.default_rng(0).uniform(-0.2, 1.2, (700, 1, 1)).astype(np.float32):
        observation, reward, terminated, truncated, info = single.step(action[0])
        seen, rewards, terminations, truncations, infos = vector.step(action)
        sb3_seen, sb3_rewards, dones, (sb3_info,) = sb3.step(action)
        last = sb3_info["terminal_observation"] if truncated else sb3_seen[0]
        assert observation.tolist() == seen[0].tolist() == last.tolist()
        assert reward == rewards[0] == sb3_rewards[0]
        assert not terminated and not terminations[0]
        assert truncated == truncations[0] == dones[0] == sb3_info["TimeLimit.truncated"]
        assert all(value == infos[key][0] == sb3_info[key] for key, value in info.items())
        if truncated:
            seen, rewards, _, truncations, _ = vector.step(action)
            assert single.reset()[0].tolist() == seen[0].tolist() == sb3_seen[0].tolist()
            assert rewards[0] == 0 and not truncations[0]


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
def test_a_list_of_seeds_matches_gymnasiums_own_vector_environment(mode, partial_resets):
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
    for actions in rng.random((700, 3, 1)):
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


def test_seeds_0_and_1_share_no_stream():
    def streams(seed):
        env = make_vec_env(n_envs=8, seed=seed)
        env.reset()
        return set(map(tuple, np.array([env.step(np.zeros(8))[0][:, 1] for _ in range(64)]).T))

    assert streams(0) == streams(0)
    assert len(streams(0) | streams(1)) == 16


def test_no_time_limit():
    env = gym.make_vec(ID, num_envs=2, max_episode_steps=-1)
    env.reset(seed=0)
    assert not any(env.step(np.zeros((2, 1)))[3].any() for _ in range(300))


@pytest.mark.parametrize("actions", [[[0.1], [np.nan]], [[0.1]], np.zeros((2, 2)), ["a", "b"]])
def test_bad_actions_change_nothing(actions):
    for make in lambda: gym.make_vec(ID, num_envs=2, p=1), lambda: make_vec_env({"p": 1}, n_envs=2):
        env, twin = make(), make()
        env.reset(), twin.reset()
        with pytest.raises(ValueError, match="actions must"):
            env.step(actions)
        np.testing.assert_equal(env.step([0.5, 0.5]), twin.step([0.5, 0.5]))


def test_changing_an_info_does_not_change_the_state():
    env = gym.make_vec(ID, num_envs=2, p=1)
    env.reset(seed=0)
    env.step([0.5, 0.5])[4]["deferred"][:] = 9
    assert env.step([0, 0])[1].tolist() == [-10, -10]


def test_sb3_options_apply_to_one_reset():
    env = make_vec_env(n_envs=2, for_learning=False)
    env.set_options([{"pending": 1.5}, {}])
    assert env.reset()[:, 0].tolist() == [1.5, 0]
    assert env.reset()[:, 0].tolist() == [0, 0]
    assert not env.has_attr("no_such_name")
    assert env.env_is_wrapped(gym.Wrapper) == [False, False]
