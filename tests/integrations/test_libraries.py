"""Other libraries at work on the package. `make test-integrations` installs them."""

import subprocess

import gymnasium as gym
import numpy as np
import pytest
from imageio_ffmpeg import get_ffmpeg_exe

from tests.support import printed_gap, run_example


@pytest.mark.parametrize("example", ["zoo_train", "torchrl_ppo"])
def test_the_example_learns(example):
    assert 0 < printed_gap(run_example(example)) < 0.01  # never deferring has 0.15


def test_record_video_needs_no_screen(monkeypatch):
    for name in "DISPLAY", "WAYLAND_DISPLAY":
        monkeypatch.delenv(name, raising=False)
    env = gym.wrappers.RecordVideo(
        gym.make("DeferredService-v0", render_mode="rgb_array", max_episode_steps=15), "videos"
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
