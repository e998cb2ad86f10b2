"""From an actor trained under wrappers back to a policy for the raw problem."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from deferred_service.envs._adapters import Adapters
from deferred_service.envs._layers import adapters_of, layers
from deferred_service.model import (
    Array,
    Floats32,
    MemorylessPolicy,
    PolicyLike,
    as_action,
    as_batch,
    ask,
    normalizes,
)


class AdaptedPolicy:
    """An actor behind adapters: raw observations in, fractions out."""

    def __init__(
        self,
        actor: PolicyLike,
        adapters: Adapters,
        normalize: Callable[[Array], Array] | None = None,
    ) -> None:
        self._actor, self._adapters, self._normalize = actor, adapters, normalize

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, Any]:
        """Return `(action, state)` for one raw observation or a batch."""
        seen, layout = self._see(observation), self._adapters.layout
        actions, state = ask(self._actor, layout, seen, state, episode_start, deterministic)
        return as_action(self._adapters.fraction(actions), observation), state

    def _see(self, observation: ArrayLike) -> Floats32:
        """Return raw observations as the actor is used to them."""
        raw = as_batch(observation, self._adapters.raw_layout.width)
        seen = self._adapters.rescale(self._adapters.encode(raw))
        return seen if self._normalize is None else self._normalize(seen).astype(np.float32)

    def __call__(self, observation: ArrayLike) -> Floats32:
        return self.predict(observation)[0]


class Adapted(NamedTuple):
    """What an `AdaptedPolicy` is made of."""

    actor: PolicyLike
    adapters: Adapters
    see: Callable[[ArrayLike], Floats32]


def parts_of(policy: PolicyLike) -> Adapted | None:
    """Take apart what `as_policy` has returned. Any other policy gives None."""
    if not isinstance(policy, AdaptedPolicy):
        return None
    return Adapted(policy._actor, policy._adapters, policy._see)


def as_policy(actor: PolicyLike, env: Any) -> AdaptedPolicy:
    """Return what `actor` learned on `env` as a policy for the raw problem.

    `actor` maps the observations of `env` to its actions: a Stable-Baselines3 model, a torch
    module, or a function of a NumPy batch. It is not copied, so the policy follows further
    training. `env` is a Gymnasium environment, single or vector, or a Stable-Baselines3 `VecEnv`.
    `for_learning`, `OneHotArrival` and `VecNormalize` are undone; other wrappers that change
    observations or actions are refused, and so is a model that says it learned on another.
    """
    normalize = next(
        (layer.normalize_obs for layer in layers(env) if hasattr(type(layer), "normalize_obs")),
        None,
    )
    adapters, space = adapters_of(env), getattr(actor, "action_space", None)
    adapts = normalize or adapters.one_hot or adapters.logit_bound
    if adapts and isinstance(actor, AdaptedPolicy | MemorylessPolicy):
        raise ValueError("this is a policy for the raw problem already, and needs no as_policy")
    if isinstance(space, Box) and space != adapters.action_space:
        problem = f"acts in {space}, but this environment takes {adapters.action_space}"
    elif normalize is None and normalizes(actor):
        problem = "learned under VecNormalize, which this environment lacks"
    else:
        return AdaptedPolicy(actor, adapters, normalize)
    raise ValueError(f"the model {problem}; pass the environment wrapped as it was for learning")
