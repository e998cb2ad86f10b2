"""An ordinary training script, to try `doctor` and `grade` on. It knows nothing of this package."""

import argparse

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--env-id", default="Pendulum-v1")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--total-timesteps", type=int, default=200_000)
args = parser.parse_args()

env = make_vec_env(args.env_id, n_envs=16, seed=args.seed)
model = PPO("MlpPolicy", env, n_steps=32, batch_size=128, n_epochs=4, gamma=0.99, seed=args.seed)
model.learn(args.total_timesteps)
