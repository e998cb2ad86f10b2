"""Train Tianshou's PPO (pip install tianshou), and score the policy exactly."""

import gymnasium as gym
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic

import deferred_service as ds
from deferred_service.envs import as_policy, for_learning

STEPS, ROLLOUT, COPIES = 40_960, 2_048, 32


def make_env():
    return for_learning(gym.make("DeferredService-v0"))


def body():
    return Net(state_shape=2, hidden_sizes=[32, 32], activation=torch.nn.Tanh)


torch.manual_seed(0)
torch.set_num_threads(1)
env, copies = make_env(), DummyVectorEnv([make_env] * COPIES)
copies.seed(0)

actor = ContinuousActorProbabilistic(preprocess_net=body(), action_shape=1, unbounded=True)
policy = ProbabilisticActorPolicy(
    actor=actor,
    dist_fn=lambda moments: torch.distributions.Independent(
        torch.distributions.Normal(*moments), 1
    ),
    action_space=env.action_space,
    action_scaling=False,  # by default Tianshou clips actions to ±1, and stretches that to the box
    action_bound_method=None,
)
critic, optimizer = ContinuousCritic(preprocess_net=body()), AdamOptimizerFactory(lr=1e-3)
ppo = PPO(policy=policy, critic=critic, optim=optimizer, gae_lambda=0.5, ent_coef=0.0)
ppo.run_training(
    OnPolicyTrainerParams(
        training_collector=Collector(ppo, copies, VectorReplayBuffer(ROLLOUT, COPIES)),
        max_epochs=1,
        epoch_num_steps=STEPS,
        collection_step_num_env_steps=ROLLOUT,
        batch_size=256,
        update_step_num_repetitions=4,
        show_progress=False,
        verbose=False,
    )
)


@torch.no_grad()
def mean_action(seen):
    """`map_action` applies the policy's clipping and scaling, so this holds if you turn them on."""
    (mean, _), _ = actor(seen)
    return policy.map_action(mean.numpy())


result = ds.evaluate(as_policy(mean_action, env), "default")
print(f"gap {result.gap:.3%}")
