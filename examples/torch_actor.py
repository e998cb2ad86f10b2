"""Train a plain torch actor-critic on the adapted environment, and score it exactly."""

import gymnasium as gym
import torch
from torch import nn

import deferred_service as ds
from deferred_service.envs import as_policy, for_learning

UPDATES, GAMMA, NOISE = 3_000, 0.99, 0.3

torch.manual_seed(0)
torch.set_num_threads(1)
env = for_learning(gym.make_vec("DeferredService-v0", num_envs=512, max_episode_steps=-1))
actor, critic = (nn.Sequential(nn.Linear(2, 32), nn.Tanh(), nn.Linear(32, 1)) for _ in range(2))
optimizer = torch.optim.Adam(
    [{"params": actor.parameters()}, {"params": critic.parameters(), "lr": 1e-2}]
)
schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, UPDATES)

observation = torch.as_tensor(env.reset(seed=0)[0])
for _ in range(UPDATES):
    noisy = torch.distributions.Normal(actor(observation), NOISE)
    action = noisy.sample()
    seen, reward, *_ = env.step(action.numpy())
    following = torch.as_tensor(seen)
    target = (
        torch.as_tensor(reward, dtype=torch.float32)[:, None] + GAMMA * critic(following).detach()
    )
    surprise = target - critic(observation)
    optimizer.zero_grad()
    (surprise**2 - surprise.detach() * noisy.log_prob(action)).mean().backward()
    optimizer.step()
    schedule.step()
    observation = following

result = ds.evaluate(as_policy(actor, env), "default")
print(f"gap {result.gap:.3%}")
