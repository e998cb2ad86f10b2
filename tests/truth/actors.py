"""Small torch actors of every kind, and the independent truths that they are checked against."""

import gymnasium as gym
import numpy as np
import torch
from torch import distributions as D, nn

from deferred_service.envs import Stage, for_learning


class Actor(nn.Module):
    """`head` makes the answer of the network's outputs and of a free parameter."""

    def __init__(self, env, head, outputs=None, activation=nn.Tanh, width=8, seed=0):
        super().__init__()
        self.head, inputs = head, env.observation_space.shape[-1]
        outputs = outputs or env.action_space.shape[-1]
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            layers = nn.Linear(inputs, width), activation(), nn.Linear(width, outputs)
            self.net, self.free = nn.Sequential(*layers), nn.Parameter(torch.tensor(-0.7))

    def forward(self, seen):
        return self.head(self.net(seen), self.free)


def gaussian(out, free):
    return D.Normal(out, free.exp())


def clipped(out, free):
    return D.Normal(0.3 + 0.5 * out, free.exp() / 2)


def squashed(out, free):
    return D.TransformedDistribution(
        D.Normal(out, free.exp()), [D.TanhTransform(), D.AffineTransform(0.5, 0.5)]
    )


def beta(out, free):
    first, second = (1.5 + out.exp()).chunk(2, dim=1)
    return D.Beta(first, second)


def mixture(out, free):
    parts = D.Normal(out[:, 2:] + torch.tensor([-1.0, 1]), free.exp())
    return D.MixtureSameFamily(D.Categorical(logits=out[:, :2]), parts)


def categorical(out, free):
    return D.Categorical(logits=out)


def each_of_three(out, free):
    return D.Categorical(logits=out.reshape(len(out), -1, 3))


def plain(out, free):
    return out


def raw(name="default"):
    return gym.make("DeferredService-v0", scenario=name)


def logits(name="default", **options):
    return for_learning(raw(name), **{"center_rewards": False} | options)


def bins(name="default"):
    """Three fractions for each entry of the action."""
    env = raw(name)
    (waits,), fractions = env.action_space.shape, np.array([0.1, 0.5, 0.9], np.float32)
    space = gym.spaces.Discrete(3) if waits == 1 else gym.spaces.MultiDiscrete([3] * waits)
    return gym.wrappers.TransformAction(env, lambda a: fractions[np.atleast_1d(a)], space)


def batched_bins(name="default"):
    """`bins` with its map declared, so that large samples need not step it row by row."""
    env = bins(name)
    env.deferred_stage = Stage(act=lambda actions: env.func(actions).reshape(len(actions), -1))
    return env


def flat(tensors):
    return torch.cat([each.detach().double().reshape(-1) for each in tensors]).numpy()


def slope_along(direction, parameters, reward, step):
    """Return the central difference of `reward()` as the parameters move along a unit vector."""
    parameters, heights = list(parameters), []
    before = nn.utils.parameters_to_vector(parameters).detach().clone()
    for sign in 1, -1:
        moved = before + sign * step * torch.as_tensor(direction).to(before)
        nn.utils.vector_to_parameters(moved, parameters)
        heights.append(reward())
    nn.utils.vector_to_parameters(before, parameters)
    return (heights[0] - heights[1]) / (2 * step)


def played(actor, env, steps):
    """Return the observations and actions of a run in a single environment."""
    seen, rows = env.reset(seed=0)[0], []
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(0)
        for _ in range(steps):
            answer = actor(torch.as_tensor(seen, dtype=actor.free.dtype)[None])
            action = (answer.sample() if isinstance(answer, D.Distribution) else answer)[0].numpy()
            rows.append((seen, action))
            seen = env.step(action)[0]
    return map(np.array, zip(*rows, strict=True))
