"""Train with RL Baselines3 Zoo (pip install rl_zoo3), and score the agent exactly."""

import subprocess
import sys
from pathlib import Path

import gymnasium as gym
from stable_baselines3 import PPO

import deferred_service as ds
from deferred_service.envs import as_policy, for_learning

CONFIG, LOGS = Path(__file__).with_name("zoo_ppo.yml"), Path("runs/zoo")

# The Zoo's own evaluation is off: it would choose a "best" model by centred, sampled rewards.
options = "--algo ppo --env DeferredService-v0 --gym-packages deferred_service --eval-freq -1"
options += " --seed 0 --num-threads 1 --verbose 0 --log-interval 100"
command = [sys.executable, "-m", "rl_zoo3.train", *options.split()]
subprocess.run([*command, "--conf-file", str(CONFIG), "--log-folder", str(LOGS)], check=True)

saved = max(LOGS.glob("ppo/*/DeferredService-v0.zip"), key=lambda path: path.stat().st_mtime)
env = for_learning(gym.make("DeferredService-v0"))  # as env_wrapper in the config
result = ds.evaluate(as_policy(PPO.load(saved), env), "default")
print(f"gap {result.gap:.3%}")
