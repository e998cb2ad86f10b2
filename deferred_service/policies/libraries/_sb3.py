"""The models of Stable-Baselines3 and sb3-contrib: the noise of their training, and its slopes."""

import sys
import warnings
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from deferred_service.model import Array, Floats
from deferred_service.policies._distributions import (
    ContinuousDistribution,
    Distribution,
    FiniteDistribution,
    NotExact,
    clipped_cdf,
    normal_cdf,
    squashed_cdf,
)
from deferred_service.policies.libraries._torch import Torch, evaluation_mode, module_of
from deferred_service.policies.libraries._torch_distributions import to_numpy, torch_distribution
from deferred_service.policies.libraries._torch_tracer import TorchTracer
from deferred_service.policies.libraries._tracer import NotDifferentiable, Traced

_HELD = "state-dependent noise (use_sde) is held over many slots"
_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")


class StableBaselines3(Torch):
    known_noise = True

    def owns(self, actor: Any) -> bool:
        return hasattr(actor, "predict") and is_sb3(actor)

    def explored(self, actor: Any, actions: Array, generator: np.random.Generator | None) -> Array:
        """Add the `action_noise` of TD3 and its kin, which their `predict` leaves out."""
        if _uses_sde(actor):
            warnings.warn(
                f"{_HELD}, and is never drawn anew here, so this is not how the model explores",
                stacklevel=2,
            )
        try:
            noise = _action_noise(actor)
        except NotExact as error:
            warnings.warn(f"{error.args[0]}: that noise is left out", stacklevel=2)
            return actions
        if noise is None:
            return actions
        shaken = actions + (generator or np.random).normal(*noise, actions.shape)
        return np.asarray(shaken.clip(actor.action_space.low, actor.action_space.high))

    def training_distribution(self, actor: Any, observations: Any, greedy: Array) -> Distribution:
        """The noise is the policy's own, that of `action_noise`, or DQN's random choice."""
        networks, space, count = module_of(actor), actor.action_space, len(greedy)
        with evaluation_mode(networks):
            own = _own_distribution(networks, networks.obs_to_tensor(observations)[0], count)
        if noise := _action_noise(actor):
            if own is not None:
                raise NotExact("the model adds action_noise to the noise of its own policy")
            mean, std = np.broadcast_arrays(greedy + noise[0], noise[1])
            cdf = normal_cdf(_column(mean), _column(std))
            return ContinuousDistribution(clipped_cdf(cdf, *_ends(space)), count)
        if epsilon := getattr(actor, "exploration_rate", 0):  # DQN
            choices = np.broadcast_to(space.start + np.arange(space.n), (count, space.n))
            p = epsilon / space.n + (1 - epsilon) * (choices == greedy[:, None])
            return FiniteDistribution(choices, p)
        if own is None and not hasattr(actor, "action_noise"):
            raise ValueError(
                "this model keeps its noise outside its policy; pass the model, not model.policy"
            )
        return own or FiniteDistribution.certain(greedy)

    def refuse_held_noise(self, actor: Any) -> None:
        try:
            _action_noise(actor)
            if _uses_sde(actor):
                raise NotExact(_HELD)
        except NotExact as error:
            raise ValueError(
                f"{error.args[0]}, so the model cannot be scored with its noise; score it without "
                "(deterministic=True)"
            ) from None


def _uses_sde(actor: Any) -> bool:
    networks = module_of(actor)
    return bool(getattr(getattr(networks, "actor", networks), "use_sde", False))


def is_sb3(actor: object) -> bool:
    """Return whether this is a model or a policy that predicts with the library's own code."""
    networks = module_of(actor)
    methods = (actor, "predict"), (networks, "predict"), (networks, "_predict")
    places = (getattr(getattr(owner, name, None), "__module__", None) for owner, name in methods)
    return all((place or "").startswith(_LIBRARIES) for place in places)


def _action_noise(actor: Any) -> tuple[Floats, Floats] | None:
    """Return the mean and the deviation of what training adds, in the units of the action."""
    noise = getattr(actor, "action_noise", None)
    if noise is None or not isinstance(actor.action_space, Box):
        return None
    noise = getattr(noise, "base_noise", noise)
    if type(noise).__name__ != "NormalActionNoise":
        raise NotExact(f"the model explores with {type(noise).__name__}, which may have memory")
    half = (actor.action_space.high - actor.action_space.low) / 2  # the noise is for [−1, 1]
    mean, std = (half * np.asarray(vars(noise)[name], np.float64) for name in ("_mu", "_sigma"))
    return (mean, std) if mean.any() or std.any() else None


def _own_distribution(networks: Any, seen: Any, count: int) -> Distribution | None:
    """Return the distribution that the networks draw from, or None if they draw from none."""
    actor: Any = getattr(networks, "actor", None)
    if hasattr(networks, "get_distribution"):  # PPO, A2C
        made = networks.get_distribution(seen)
    elif hasattr(actor, "get_action_dist_params"):  # SAC
        mean, log_std, extra = actor.get_action_dist_params(seen)
        made = actor.action_dist.proba_distribution(mean, log_std, **extra)
    else:
        return None
    kind = type(made).__name__ if type(made).__module__.startswith(_LIBRARIES) else ""
    if kind == "StateDependentNoiseDistribution":
        raise NotExact(_HELD)
    if kind.endswith("DiagGaussianDistribution") and networks.squash_output == ("Squash" in kind):
        cdf = normal_cdf(_column(made.distribution.loc), _column(made.distribution.scale))
        bounded = squashed_cdf if networks.squash_output else clipped_cdf
        return ContinuousDistribution(bounded(cdf, *_ends(networks.action_space)), count)
    if kind.endswith(("CategoricalDistribution", "BernoulliDistribution")):
        parts = getattr(made, "distributions", None) or made.distribution
        first, *more = parts if isinstance(parts, list) else [parts]
        if not more and np.prod(networks.action_space.shape) == 1:
            return torch_distribution(first, count)
    raise NotExact(
        f"the distribution function of the model's {type(made).__name__} is not known to this "
        "package"
    )


def _column(values: Any) -> Floats:
    array = np.asarray(to_numpy(values), np.float64)
    if array.size != len(array):
        raise NotExact(f"the noise is on an action of shape {array.shape[1:]}, not one number")
    return array.ravel()


def _ends(space: Any) -> tuple[float, float]:
    return space.low.item(), space.high.item()


class Sb3Tracer(TorchTracer):
    """A model as a module that returns its distribution, in the action's units.

    Its parameters are those of `model.policy`, the critic's among them.
    """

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
        noise = None if self._deterministic else _action_noise(self._actor)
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
