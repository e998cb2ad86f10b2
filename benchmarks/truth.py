"""What `ground_truth` and a whole `compare` cost, beside steps of stock PPO."""

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import deferred_service as ds
from benchmarks.timing import best_times, peak_megabytes, row
from deferred_service.envs import for_learning

ROWS, ROLLOUT = 256, 2_048  # PPO learns in whole rollouts, so its time is scaled to the steps
STEPS = {"default": 2_000, "wait-8": 6_000}


def measure(name: str, steps: int) -> None:
    """The actor is PPO's own, with two layers of 64, after the rounds that it has learned."""
    env = for_learning(gym.make("DeferredService-v0", scenario=name))
    model = PPO("MlpPolicy", env, seed=0, device="cpu")

    def compare() -> None:
        buffer = model.rollout_buffer
        ds.ground_truth(model, env).compare(
            buffer.observations[:ROWS],
            buffer.actions[:ROWS],
            values=buffer.values[:ROWS],
            advantages=buffer.advantages[:ROWS],
            gradient=[torch.ones_like(each) for each in model.policy.parameters()],
        )

    theirs, ours = best_times(lambda: model.learn(ROLLOUT, reset_num_timesteps=False), compare)
    label = f"`ground_truth` and `compare` on `{name}`, beside {steps:,} steps of stock PPO"
    row(label, ours, theirs * steps / ROLLOUT, "s")


if __name__ == "__main__":
    for each in STEPS.items():
        measure(*each)
    row("their peak memory, beside 1 GB", peak_megabytes(), 1_000, "MB")
