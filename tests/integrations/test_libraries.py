"""Other libraries at work on the package. `make test-integrations` installs them."""

import gc
import subprocess
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from imageio_ffmpeg import get_ffmpeg_exe

import deferred_service as ds
from deferred_service.agents import TruthCallback
from deferred_service.envs import as_policy, for_learning
from deferred_service.evaluation import record_regret
from deferred_service.runs import finished_curve
from tests.support import printed_gap, run_example

ID = "DeferredService-v0"


@pytest.mark.parametrize("example", ["zoo_train", "torchrl_ppo"])
def test_the_example_learns(example):
    assert 0 < printed_gap(run_example(example)) < 0.01  # never deferring has 0.15


def test_the_search_prunes_and_finds_a_good_learner():
    printed = run_example("optuna_search", 8)
    assert 0 < int(printed.split()[0]) < 8
    assert 0 < printed_gap(printed) < 0.05  # never deferring has 0.16


@pytest.mark.parametrize("name", ["TQC", "CrossQ", "TRPO"])
def test_sb3_contribs_models_are_scored_with_their_noise_and_diagnosed(name):
    import sb3_contrib

    env, scenario = for_learning(gym.make(ID), logit_bound=1), ds.Scenario()
    policy = as_policy(model := getattr(sb3_contrib, name)("MlpPolicy", env, seed=0), env)
    noisy = ds.evaluate(policy, scenario, deterministic=False)
    runs = ds.rollout(policy, scenario, slots=100, runs=1_000, deterministic=False)
    assert runs.regret[:, 20:].mean() == pytest.approx(noisy.cost - noisy.optimal_cost, rel=0.02)
    model.learn(100, truth := TruthCallback(every=100))  # the off-policy ones make no update yet
    assert truth.history[-1]["value_error"] > 0.5 and abs(truth.history[-1]["gradient_cosine"]) > 0


def test_a_recurrent_model_is_refused_and_simulated():
    from sb3_contrib import RecurrentPPO

    env = for_learning(gym.wrappers.NormalizeObservation(gym.make(ID)))
    policy = as_policy(RecurrentPPO("MlpLstmPolicy", env, seed=0), env)
    with pytest.raises(ValueError, match="use rollout"):
        ds.evaluate(policy, "default")
    assert ds.rollout(policy, "default", slots=50, runs=3).regret.mean() > 0
    task = ds.Task(ds.Scenario(), 0, 1)
    task.record(policy)  # in a sweep it is sampled
    assert finished_curve(task, policy)[0].gap_bounds[0] > 0


def test_a_model_is_not_scored_without_its_action_masks():
    from sb3_contrib import MaskablePPO

    env = gym.wrappers.DiscretizeAction(gym.make(ID), bins=5)
    with pytest.raises(ValueError, match="needs its action masks"):
        as_policy(MaskablePPO("MlpPolicy", env), env)


def test_as_policy_records_no_video():
    env = gym.wrappers.RecordVideo(for_learning(gym.make(ID, render_mode="rgb_array")), "videos")
    assert as_policy(lambda seen: seen[:, 1] - 1, env)([0, 2]) == [0.5]
    assert not list(Path("videos").iterdir())


def test_record_video_needs_no_screen(monkeypatch):
    for name in "DISPLAY", "WAYLAND_DISPLAY":
        monkeypatch.delenv(name, raising=False)
    env = gym.wrappers.RecordVideo(
        gym.make(ID, render_mode="rgb_array", max_episode_steps=15), "videos"
    )
    env.reset(seed=0)
    frames = [env.unwrapped.render()]
    for _ in range(15):
        env.step([0.3])
        frames.append(env.unwrapped.render())
    env.close()
    options = "-i videos/rl-video-episode-0.mp4 -f rawvideo -pix_fmt rgb24 -"
    decoded = subprocess.check_output([get_ffmpeg_exe(), *options.split()])
    stored = np.frombuffer(decoded, np.uint8).reshape(-1, *frames[0].shape).astype(float)
    assert stored.shape == np.shape(frames)
    nearest = [np.abs(stored - frame).mean(axis=(1, 2, 3)).argmin() for frame in frames]
    assert nearest == list(range(16))


@pytest.mark.parametrize("mode", ["SameStep", "Disabled"])
def test_torchrl_sees_the_native_environments_episodes(mode):
    import torch
    from torchrl.envs import GymWrapper

    env = GymWrapper(gym.make_vec(ID, 2, p=1, max_episode_steps=3, autoreset_mode=mode))
    played = env.rollout(7, lambda *_: torch.full((2, 1), 0.5), break_when_any_done=False)[0]
    assert played["observation"][:, 0].tolist() == [0, 1, 1, 0, 1, 1, 0]
    assert played["next", "observation"][:, 0].tolist() == [1] * 7
    assert played["next", "reward"].flatten().tolist() == [-1, -5, -5, -1, -5, -5, -1]
    assert played["next", "truncated"].flatten().tolist() == [0, 0, 1, 0, 0, 1, 0]


@pytest.mark.filterwarnings("ignore:`.+` is set to None")
@pytest.mark.filterwarnings("ignore:Implicitly cleaning up")  # Minari drops its own scratch folder
def test_minaris_collector_records_infos_and_recovers_the_environment(monkeypatch, tmp_path):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = record_regret(gym.make(ID, psi=np.array([2.0]), p=1, max_episode_steps=2))
    collector = minari.DataCollector(env, record_infos=True)
    collector.reset(seed=0)
    for _ in range(2):
        collector.step(np.float32([0.5]))
    dataset = collector.create_dataset("mine-v0")
    collector.close()
    del collector
    gc.collect()
    assert dataset[0].infos["served"].tolist() == [0, 1, 2]
    assert dataset.recover_environment().unwrapped.scenario == env.unwrapped.scenario
