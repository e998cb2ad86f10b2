"""The Q-function of SAC and TD3, in the problem's own units."""

from typing import Any

import numpy as np
import torch

from deferred_service.envs._as_policy import AdaptedPolicy
from deferred_service.model._types import Array, Floats


def critic_costs(agent: AdaptedPolicy, observations: Array, fractions: Array) -> Floats:
    """Return the cost-to-go, up to a constant, that the more cautious of the critics expects."""
    networks: Any = getattr(agent._actor, "policy", agent._actor)
    actions = networks.scale_action(
        agent._interface.action(fractions)[:, None]
    )  # critics take [-1, 1]
    inputs = (
        torch.as_tensor(each, dtype=torch.float32) for each in (agent._see(observations), actions)
    )
    with torch.no_grad():
        reward = torch.cat(networks.critic(*inputs), dim=1).min(dim=1).values
    return -np.asarray(reward, np.float64) * agent._interface.scale**2
