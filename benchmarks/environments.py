"""The time of a step, through `gym.make` and `gym.make_vec` with their default wrappers."""

import warnings
from collections.abc import Callable
from typing import Any

import envpool
import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv

from benchmarks.timing import batched, best_times, row
from deferred_service.agents import make_vec_env
from deferred_service.envs import for_learning

ID, COPIES, SB3_COPIES = "DeferredService-v0", 1_024, 256


def single(env: gym.Env[Any, Any], steps: int) -> Callable[[], None]:
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    env.reset(seed=0)

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def main() -> None:
    steps = 50_000
    ours, peer = (
        1e9 * seconds / steps
        for seconds in best_times(*(single(gym.make(id), steps) for id in (ID, "CartPole-v1")))
    )
    row("One environment, beside CartPole-v1", ours, peer, "ns")

    generator = np.random.default_rng(0)
    fractions = generator.random((2_010, COPIES, 1), np.float32)
    pushes = generator.integers(2, size=fractions.shape[:2])
    with warnings.catch_warnings(action="ignore"):  # about the precision of its spaces
        pool = envpool.make("Pendulum-v1", env_type="gymnasium", num_envs=COPIES)
        _ = pool.observation_space, pool.action_space
    longer = generator.random((len(fractions), COPIES, 8), np.float32)
    ours, phased, waiting, cartpole, pendulum, limit = (
        1e9 * seconds / pushes.size
        for seconds in best_times(
            batched(gym.make_vec(ID, COPIES), fractions),
            batched(gym.make_vec(ID, COPIES, scenario="ev-daily"), fractions),
            batched(gym.make_vec(ID, COPIES, scenario="wait-8"), longer),
            batched(gym.make_vec("CartPole-v1", COPIES), pushes),
            batched(pool, fractions),
            lambda: [generator.random(COPIES).size for _ in fractions],
        )
    )
    row("1,024 copies, beside CartPole's native vector", ours, cartpole, "ns")
    row("The same, beside EnvPool's Pendulum on all cores", ours, pendulum, "ns")
    row("The same, beside drawing the random numbers alone", ours, limit, "ns")
    row("1,024 copies of `ev-daily`, beside CartPole's", phased, cartpole, "ns")
    row("1,024 copies of `wait-8`, beside CartPole's", waiting, cartpole, "ns")

    fractions = fractions[:400, :SB3_COPIES]
    for name, adapted in ("raw", False), ("adapted", True):
        wrap = for_learning if adapted else lambda env: env
        ours, peer = (
            1e9 * seconds / fractions.size
            for seconds in best_times(
                batched(make_vec_env(n_envs=SB3_COPIES, for_learning=adapted), fractions),
                batched(DummyVecEnv([lambda w=wrap: w(gym.make(ID))] * SB3_COPIES), fractions),
            )
        )
        row(f"`VecEnv` of 256, {name}, beside `DummyVecEnv`", ours, peer, "ns")


main()
