"""Train TorchRL's PPO (pip install torchrl), and score the actor exactly."""

import gymnasium as gym
import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torch import nn
from torchrl.envs import GymWrapper, step_mdp
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import deferred_service as ds
from deferred_service.envs import as_policy, for_learning

UPDATES, COPIES = 800, 256

torch.manual_seed(0)
torch.set_num_threads(1)
# TorchRL refuses next-step autoreset, which is the default.
adapted = for_learning(
    gym.make_vec("DeferredService-v0", COPIES, autoreset_mode="SameStep", max_episode_steps=-1)
)
env = GymWrapper(adapted)
env.set_seed(0)

mean, value = (MLP(2, 1, num_cells=[32, 32], activation_class=nn.ReLU) for _ in range(2))
gaussian = nn.Sequential(mean, AddStateIndependentNormalScale(1, init_value=-0.7))
actor = ProbabilisticActor(
    TensorDictModule(gaussian, ["observation"], ["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=IndependentNormal,
    default_interaction_type="random",
    return_log_prob=True,
)
loss = ClipPPOLoss(actor, ValueOperator(value), entropy_bonus=False, loss_critic_type="l2")
loss.make_value_estimator(ValueEstimators.TD0, gamma=0.99)
optimizer = torch.optim.Adam(loss.parameters(), 3e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, UPDATES)

state = env.reset()
for _ in range(UPDATES):
    with torch.no_grad():
        batch = env.rollout(2, actor, auto_reset=False, tensordict=state)
    state = step_mdp(batch[..., -1])
    losses = loss(batch)
    optimizer.zero_grad()
    (losses["loss_objective"] + losses["loss_critic"]).backward()
    optimizer.step()
    schedule.step()

result = ds.evaluate(as_policy(mean, adapted), "default")
print(f"gap {result.gap:.3%}")
