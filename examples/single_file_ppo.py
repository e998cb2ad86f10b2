"""PPO in one file, under the usual wrappers, with its scores and the truth of its estimates."""

import gymnasium as gym
import torch
from gymnasium.wrappers import vector as wrappers
from torch import nn

import deferred_service as ds
from deferred_service.envs import as_policy

COPIES, SLOTS, UPDATES, EPOCHS, BATCH = 64, 32, 150, 4, 512
GAMMA, LAMBDA, CLIP = 0.95, 0.6, 0.2

env = gym.make_vec("DeferredService-v0", num_envs=COPIES, max_episode_steps=-1)
env = wrappers.ClipAction(env)
env = wrappers.NormalizeObservation(env)
env = wrappers.TransformObservation(env, lambda seen: seen.clip(-10, 10))
env = wrappers.NormalizeReward(env, gamma=GAMMA)


def network() -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(2, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 1)
    )


class Actor(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.mean, self.log_std = network(), nn.Parameter(torch.tensor(-1.5))
        nn.init.constant_(self.mean[-1].bias, 0.5)  # away from the clipped edges

    def forward(self, seen: torch.Tensor) -> torch.distributions.Normal:
        return torch.distributions.Normal(self.mean(seen), self.log_std.exp())


torch.manual_seed(0)
torch.set_num_threads(1)
actor, critic = Actor(), network()
optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], 1e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, UPDATES)

now = torch.as_tensor(env.reset(seed=0)[0])
for update in range(UPDATES):
    with torch.no_grad():
        played = []
        for _ in range(SLOTS):
            action = actor(now).sample()
            following, reward, *_ = env.step(action.numpy())
            played.append((now, action, torch.as_tensor(reward, dtype=torch.float32)[:, None]))
            now = torch.as_tensor(following)
        seen, actions, rewards = map(torch.stack, zip(*played, strict=True))
        values = critic(torch.cat([seen, now[None]]))
        advantages = rewards + GAMMA * values[1:] - values[:-1]
        for slot in reversed(range(SLOTS - 1)):
            advantages[slot] += GAMMA * LAMBDA * advantages[slot + 1]
        columns = seen, actions, actor(seen).log_prob(actions), advantages, advantages + values[:-1]
    if update % 30 == 1:  # How wrong are its estimates? In update 0 the normaliser still moves.
        state, action, _, gain, target = (each.flatten(0, 1) for each in columns)
        up = torch.autograd.grad((gain * actor(state).log_prob(action)).mean(), actor.parameters())
        truth = ds.ground_truth(actor, env, gamma=GAMMA)
        figures = truth.compare(state, action, values=target - gain, advantages=gain, gradient=up)
        print({name: round(figure, 3) for name, figure in figures.items()})
    for _ in range(EPOCHS):
        for rows in torch.randperm(SLOTS * COPIES).split(BATCH):
            state, action, before, gain, target = (each.flatten(0, 1)[rows] for each in columns)
            ratio = (actor(state).log_prob(action) - before).exp()
            gain = (gain - gain.mean()) / gain.std()
            surrogate = torch.min(ratio * gain, ratio.clamp(1 - CLIP, 1 + CLIP) * gain)
            optimizer.zero_grad()
            ((critic(state) - target) ** 2 - surrogate).mean().backward()
            optimizer.step()
    schedule.step()

print(f"with its noise: gap {ds.evaluate(as_policy(actor, env), 'default').gap:.3%}")
print(f"its mean alone: gap {ds.evaluate(as_policy(actor.mean, env), 'default').gap:.3%}")
