"""A learner of your own, in plain NumPy, for `deferred-service benchmark`.

    deferred-service benchmark --learner examples.numpy_learner:learn,ppo --steps 1000000

It is least-squares policy iteration: Q is a quadratic in pending, demand and the amount deferred,
fitted to one batch of random play. It ignores phases.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

COPIES, GAMMA, ROUNDS = 100, 0.999, 8


def features(observation: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    x, w = observation[:, :2].T.astype(float)
    u = fraction * w
    return np.column_stack([u * u, u, u * x, u * w, np.ones_like(x), x, w, x * x, x * w, w * w])


def greedy(weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the policy that defers to the top of Q's parabola."""

    def policy(observation: np.ndarray) -> np.ndarray:
        x, w = observation[:, :2].T.astype(float)
        best = (weights[1] + weights[2] * x + weights[3] * w) / (-2 * min(weights[0], -1e-9))
        return np.clip(best / np.maximum(w, 1e-30), 0, 1)

    return policy


def learn(task: Any) -> Callable[[np.ndarray], np.ndarray]:
    task.gamma = GAMMA
    env, generator = task.make_vec(COPIES), np.random.default_rng(task.seed)
    observation, _ = env.reset()
    played, weights, slots = [], np.zeros(10), task.steps // COPIES
    for slot in range(1, slots + 1):
        fraction = generator.random(COPIES)
        following, reward, _, truncated, _ = env.step(fraction)
        played.append((features(observation, fraction), reward, following))
        observation = env.reset()[0] if truncated.any() else following
        if slot in (slots // 100, slots // 10, slots):
            now, rewards, then = map(np.concatenate, zip(*played, strict=True))
            for _ in range(ROUNDS):
                ahead = features(then, greedy(weights)(then))
                weights = np.linalg.lstsq(now.T @ (now - GAMMA * ahead), now.T @ rewards)[0]
            task.record(greedy(weights))
    return greedy(weights)
