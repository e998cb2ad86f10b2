"""A Stable-Baselines3 model as a module that returns its distribution, in the action's units."""

import sys
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from deferred_service.policies.libraries import action_noise, module_of
from deferred_service.policies.tracing._torch import TorchTracer
from deferred_service.policies.tracing._tracer import NotDifferentiable, Traced


class Sb3Tracer(TorchTracer):
    """Its parameters are those of `model.policy`, the critic's among them."""

    def __init__(self, actor: Any, deterministic: bool, example: Any) -> None:
        self._deterministic, self._box = deterministic, isinstance(actor.action_space, Box)
        if self._box:
            self.clip = actor.action_space.low.ravel(), actor.action_space.high.ravel()
        elif deterministic or not hasattr(module_of(actor), "get_distribution"):
            raise NotDifferentiable(
                "a greedy choice among discrete actions cannot be differentiated. For PPO and "
                "A2C, pass deterministic=False; for DQN, compare only values and advantages"
            )
        super().__init__(actor, example)

    def _answer(self, seen: Any, tensors: Any) -> Any:
        """Return the action without noise, or the distribution that the model trains with."""
        networks, kinds = self._module, self._torch.distributions
        tensors = networks.obs_to_tensor(seen)[0] if tensors is None else tensors
        if not self._deterministic and hasattr(networks, "get_distribution"):  # PPO, A2C
            return _joint(networks.get_distribution(tensors).distribution)
        noise = None if self._deterministic else action_noise(self._actor)
        if not self._deterministic and hasattr(networks.actor, "get_action_dist_params"):  # SAC
            if noise:
                raise NotDifferentiable(
                    "the model adds action_noise to the noise of its own policy; leave out "
                    "action_noise"
                )
            mean, log_std, _ = networks.actor.get_action_dist_params(tensors)
            stretch = [kinds.TanhTransform(), kinds.AffineTransform(*self._middle_and_half(mean))]
            return kinds.TransformedDistribution(kinds.Normal(mean, log_std.exp()), stretch)
        action = type(networks)._predict(networks, tensors, deterministic=True)
        if networks.squash_output:
            middle, half = self._middle_and_half(action)
            action = middle + half * action
        if noise:
            return kinds.Normal(action + action.new_tensor(noise[0]), action.new_tensor(noise[1]))
        return action

    def _middle_and_half(self, like: Any) -> tuple[Any, Any]:
        low, high = self.clip
        return like.new_tensor((high + low) / 2), like.new_tensor((high - low) / 2)

    def entropy(self, seen: Any, count: int, *, through: bool = False) -> Traced:
        """SAC measures it on actions from −1 to 1."""
        traced, (low, high) = super().entropy(seen, count, through=through), self.clip
        stretch = np.log((high - low) / 2).sum() if self._module.squash_output else 0.0
        return Traced(traced.outputs - stretch, traced.back)


def _joint(distribution: Any) -> Any:
    """Return the list of a `MultiDiscrete` space as one distribution."""
    if not isinstance(distribution, list):
        return distribution
    torch, most = sys.modules["torch"], max(each.param_shape[-1] for each in distribution)
    never = torch.finfo(distribution[0].logits.dtype).min
    logits = [
        torch.nn.functional.pad(each.logits, (0, most - each.param_shape[-1]), value=never)
        for each in distribution
    ]
    return torch.distributions.Categorical(logits=torch.stack(logits, dim=1))
