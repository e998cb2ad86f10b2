"""With one slot of waiting, the gradient against differences of `evaluate` and against a series."""

from copy import deepcopy

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from torch import nn

import deferred_service as ds
from deferred_service.envs import as_policy
from tests.truth import actors
from tests.truth.actors import Actor, bins, flat, logits, raw, slope_along

KINDS = {
    "gaussian": (logits, actors.gaussian, None),
    "clipped": (raw, actors.clipped, None),
    "squashed": (raw, actors.squashed, None),
    "beta": (raw, actors.beta, 2),
    "mixture": (logits, actors.mixture, 4),
    "categorical": (bins, actors.categorical, 3),
    "deterministic": (logits, actors.plain, None),
}


def miss(actor, parameters, env, name, deterministic=False, directions=2):
    """Return how far slopes miss those of `evaluate`, as a share of the gradient's length."""
    truth = ds.ground_truth(actor, env, gamma=1, deterministic=deterministic)
    gradient, policy = flat(truth.gradient()), as_policy(actor, env)
    others = np.random.default_rng(0).normal(size=(directions, len(gradient))) * (gradient != 0)

    def reward():
        return -truth.reward_scale * ds.evaluate(policy, name, deterministic=deterministic).cost

    units = [each / np.linalg.norm(each) for each in (gradient, *others)]
    misses = [slope_along(each, parameters, reward, 5e-3) - each @ gradient for each in units]
    return np.abs(misses).max() / np.linalg.norm(gradient)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *((kind, "default") for kind in ("gaussian", "categorical", "deterministic")),
        *(
            pytest.param(kind, "default", marks=pytest.mark.thorough)
            for kind in ("beta", "mixture")
        ),
        *(
            pytest.param(kind, "bursty", marks=pytest.mark.thorough)
            for kind in ("clipped", "squashed", "categorical", "deterministic")
        ),
    ],
)
def test_the_gradient_is_that_of_evaluate(kind, name):
    make, head, outputs = KINDS[kind]
    actor = Actor(env := make(name), head, outputs)
    assert miss(actor, list(actor.parameters()), env, name) < 1e-3


@pytest.mark.thorough
def test_a_relu_networks_slopes_jump_between_the_values_nodes():
    actor = Actor(env := logits("mostly-small"), actors.gaussian, activation=nn.ReLU, seed=1)
    assert miss(actor, list(actor.parameters()), env, "mostly-small", directions=6) < 1e-3


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("algorithm", "make", "deterministic"),
    [
        (PPO, raw, False),
        (PPO, logits, True),
        (PPO, bins, False),
        (SAC, logits, False),
        (SAC, raw, True),
        (TD3, raw, False),
        (TD3, logits, True),
    ],
)
def test_a_models_gradient_is_that_of_evaluate(algorithm, make, deterministic):
    more = {} if algorithm is PPO else {"buffer_size": 1}
    if algorithm is TD3:
        more["action_noise"] = NormalActionNoise(np.zeros(1), np.full(1, 0.6))
    shape = {"net_arch": [8], "activation_fn": nn.Tanh}
    model = algorithm("MlpPolicy", env := make(), seed=0, policy_kwargs=shape, **more)
    assert miss(model, list(model.policy.parameters()), env, "default", deterministic) < 1e-3


@pytest.mark.parametrize("gamma", [0.0, 0.7, 1.0])
@pytest.mark.parametrize("activation", [nn.Tanh, nn.ReLU])
def test_with_any_discount_it_is_that_of_a_series(gamma, activation):
    """With one size, pending work is `x_k` after `k` requests in a row, and 0 after none.

    So the value is a series, which torch differentiates with the later actions held fixed.
    """
    p, d, psi = 0.5, 1.0, 2.0
    actor = Actor(env := raw(), lambda out, free: out.sigmoid(), activation=activation).double()
    fixed = deepcopy(actor).requires_grad_(False)

    def deferred(network, x):
        return psi * network(torch.stack([x, torch.tensor(psi)]))[0]

    def q(x, u, depth=40):  # less what follows an empty slot, which no action moves
        later = p * q(u, deferred(fixed, u), depth - 1) if depth else 0
        return (x + psi - u) ** 2 + d * x**2 + gamma * ((1 - p) * (1 + d) * u**2 + later)

    x, objective = torch.zeros((), dtype=torch.float64), 0
    for k in range(30):
        objective -= (1 - p) * p**k * p * q(x, deferred(actor, x))
        x = deferred(fixed, x)
    expected = flat(torch.autograd.grad(objective, list(actor.net.parameters())))
    found = flat(ds.ground_truth(actor, env, gamma=gamma).gradient()[1:])
    assert np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)


def test_with_a_discount_and_noise_it_is_that_of_a_simulation():
    """REINFORCE with a baseline from runs on the same arrivals, and nothing of the package."""
    gamma, runs, random = 0.6, 100_000, torch.Generator().manual_seed(0)
    actor = Actor(env := raw(), actors.clipped, width=3)
    x, returns = torch.zeros(2, runs), 0
    for slot in range(30):
        w = 2.0 * (torch.rand(runs, generator=random) < 0.5).expand(2, runs)
        noise = torch.randn(2 if slot == 15 else 1, runs, 1, generator=random)
        with torch.set_grad_enabled(slot == 15):
            normal = actor(torch.stack([x, w], dim=2))
            action = (normal.loc + normal.scale * noise).detach()
            if slot == 15:
                scores = normal.log_prob(action)[..., 0]
        u = action[..., 0].clamp(0, 1) * w
        if slot >= 15:
            returns -= gamma ** (slot - 15) * ((x + w - u) ** 2 + x**2)
        x = u
    objective = ((scores[0] - scores[1]) * (returns[0] - returns[1])).mean() / 2
    expected = flat(torch.autograd.grad(objective, list(actor.parameters())))
    found = flat(ds.ground_truth(actor, env, gamma=gamma).gradient())
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)
    undiscounted = flat(ds.ground_truth(actor, env, gamma=1).gradient())
    assert np.linalg.norm(undiscounted - expected) > 0.2 * np.linalg.norm(expected)
