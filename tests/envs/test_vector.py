import gymnasium as gym
import numpy as np
import pytest

from deferred_service.agents import make_vec_env
from deferred_service.envs import DeferredServiceVectorEnv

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


def test_a_list_of_seeds_matches_gymnasiums_own_vector_environment():
    options = {"num_envs": 3, "scenario": "bursty", "max_episode_steps": 50}
    native, sync = (
        gym.make_vec(ID, **options),
        gym.make_vec(ID, vectorization_mode="sync", **options),
    )
    np.testing.assert_equal(native.reset(seed=[4, 9, 2]), sync.reset(seed=[4, 9, 2]))
    for actions in np.random.default_rng(0).random((400, 3, 1)):
        *ours, info = native.step(actions)
        *theirs, expected = sync.step(actions)
        np.testing.assert_equal(ours, theirs)
        np.testing.assert_equal({key: info[key] for key in expected}, expected)
        assert ours[0] in native.observation_space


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
