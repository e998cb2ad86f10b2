"""The noise that a Stable-Baselines3 model trains with, also one of sb3-contrib."""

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
from deferred_service.policies.libraries._torch import (
    Torch,
    evaluation_mode,
    module_of,
)
from deferred_service.policies.libraries._torch_distributions import to_numpy, torch_distribution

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
            noise = action_noise(actor)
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
        if noise := action_noise(actor):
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
            action_noise(actor)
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


def action_noise(actor: Any) -> tuple[Floats, Floats] | None:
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
