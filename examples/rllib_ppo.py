"""Train RLlib's PPO (pip install 'ray[rllib]'), and score the module exactly."""

import os
import site
import tempfile
from pathlib import Path
from unittest import mock

# Ray reads these as it is imported. Without the first, it takes 127.0.0.1 for the outward address.
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"

import gymnasium as gym
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.tune import register_env

import deferred_service as ds
from deferred_service.envs import as_policy, for_learning

ITERATIONS, ROLLOUT = 15, 2_048


def make_env(_config=None):
    return for_learning(gym.make("deferred_service:DeferredService-v0"))


# Even without reports, Ray asks the clouds' metadata servers where it runs, unless its home has
# this file. So its processes get a home of their own.
home = tempfile.TemporaryDirectory()
Path(home.name, "ray_bootstrap_config.yaml").write_text("{}")
with mock.patch.dict(os.environ, HOME=home.name, PYTHONUSERBASE=site.getuserbase()):
    ray.init(address="local", _node_ip_address="127.0.0.1", include_dashboard=False, num_cpus=1)
torch.set_num_threads(1)
register_env("deferred-service", make_env)
ppo = (
    PPOConfig()
    # By default RLlib stretches the module's ±1 to the box, which as_policy could not know.
    .environment("deferred-service", normalize_actions=False, clip_actions=True)
    .env_runners(num_env_runners=0, num_envs_per_env_runner=32)
    .training(
        train_batch_size_per_learner=ROLLOUT,
        minibatch_size=256,
        num_epochs=4,
        lr=[[0, 3e-3], [ITERATIONS * ROLLOUT, 0]],
        lambda_=0.5,
    )
    .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[32, 32], free_log_std=True))
    .debugging(seed=0)
    .build_algo()
)
for _ in range(ITERATIONS):
    ppo.train()
module = ppo.get_module()


def mean_action(seen):
    """With connectors that change observations, such as MeanStdFilter, apply them here too."""
    output = module.forward_inference({"obs": torch.as_tensor(seen)})
    return output["action_dist_inputs"].chunk(2, dim=1)[0]  # the mean; then comes the log of std


result = ds.evaluate(as_policy(mean_action, make_env()), "default")
print(f"gap {result.gap:.3%}")
