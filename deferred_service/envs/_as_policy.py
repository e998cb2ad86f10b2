"""From an actor trained under wrappers back to a policy for the raw problem."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from deferred_service.envs._interface import Interface
from deferred_service.envs._layers import interface_of, layers
from deferred_service.model._observation import as_batch, width
from deferred_service.model._policy import MemorylessPolicy, PolicyLike, as_action, ask, normalizes
from deferred_service.model._types import Array, Floats32


class AdaptedPolicy:
    """An actor behind an interface: raw observations in, fractions out."""

    def __init__(
        self,
        actor: PolicyLike,
        interface: Interface,
        normalize: Callable[[Array], Array] | None = None,
    ) -> None:
        self._actor, self._interface, self._normalize = actor, interface, normalize

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, Any]:
        """Return `(action, state)` for one raw observation or a batch."""
        actions, state = ask(
            self._actor, self._see(observation), state, episode_start, deterministic
        )
        return as_action(self._interface.fraction(actions), observation), state

    def _see(self, observation: ArrayLike) -> Floats32:
        """Return raw observations as the actor is used to them."""
        raw = as_batch(observation, width(len(self._interface.scenario.p)))
        seen = self._interface.rescale(self._interface.encode(raw))
        return seen if self._normalize is None else self._normalize(seen).astype(np.float32)

    def __call__(self, observation: ArrayLike) -> Floats32:
        return self.predict(observation)[0]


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
    interface, space = interface_of(env), getattr(actor, "action_space", None)
    adapts = normalize or interface.one_hot or interface.logit_bound
    if adapts and isinstance(actor, AdaptedPolicy | MemorylessPolicy):
        raise ValueError("this is a policy for the raw problem already, and needs no as_policy")
    if isinstance(space, Box) and space != interface.action_space:
        problem = f"acts in {space}, but this environment takes {interface.action_space}"
    elif normalize is None and normalizes(actor):
        problem = "learned under VecNormalize, which this environment lacks"
    else:
        return AdaptedPolicy(actor, interface, normalize)
    raise ValueError(f"the model {problem}; pass the environment wrapped as it was for learning")
