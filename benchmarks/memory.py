"""Peak memory after 1e8 steps, beside that after the first million."""

import gymnasium as gym
import numpy as np

import deferred_service  # noqa: F401
from benchmarks.timing import peak_megabytes, row

COPIES = 1_000

env, actions, peaks = gym.make_vec("DeferredService-v0", COPIES), np.full((COPIES, 1), 0.3), []
env.reset(seed=0)
for steps in 10**6, 10**8:
    for _ in range(steps // COPIES):
        env.step(actions)
    peaks.append(peak_megabytes())
row("Memory after 1e8 steps, beside 1e6", peaks[1], peaks[0], "MB")
