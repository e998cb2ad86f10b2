"""What a policy is: Stable-Baselines3's `predict`, or a function of a batch of observations."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from deferred_service._support import show
from deferred_service.model._layout import Layout, as_action
from deferred_service.model._types import Array, Floats, Floats32


class Predictor(Protocol):
    def predict(self, *args: Any, **kwargs: Any) -> tuple[Any, Any]: ...


_MUCH_CLIPPED = 0.1  # of the requests; a trained actor strays less often
_ROUNDING = 1e-6  # by which a float32 fraction may lie outside [0, 1] without counting as clipped

PolicyLike = Predictor | Callable[[Floats32], Any]


class MemorylessPolicy(ABC):
    """A deterministic policy without memory, for one observation or a batch."""

    @abstractmethod
    def _fractions(self, observation: ArrayLike) -> Array:
        """Return a fraction for each observation, shape `(n,)`."""

    def __call__(self, observation: ArrayLike) -> Floats32:
        """Return the action: shape `(1,)` for one observation, `(n, 1)` for a batch."""
        return as_action(self._fractions(observation), observation)

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, None]:
        """Return `(action, None)`, as a Stable-Baselines3 model does."""
        return self(observation), None


def fraction_of(deferred: Floats, demand: Floats) -> Floats:
    """Return the fraction of `demand` nearest to `deferred`; 0 where there is no demand."""
    fraction = np.zeros_like(demand)
    np.divide(deferred.clip(0, demand), demand, out=fraction, where=demand > 0)
    return fraction


def is_clipped(actions: Array) -> Array:
    return np.asarray(np.abs(actions - 0.5) > 0.5 + _ROUNDING)


def clipping_doubts(share: float) -> list[str]:
    """Return a warning's text if `share`, of the requests, is too much to clip unnoticed."""
    if share <= _MUCH_CLIPPED:
        return []
    return [
        f"the action is clipped for {share:.0%} of the requests. Actions are fractions from "
        "0 to 1; pass an actor with another range through as_policy, or rescale it"
    ]


def normalizes(actor: object) -> bool:
    """Return whether this is a Stable-Baselines3 model that learns on normalised observations."""
    find = getattr(actor, "get_vec_normalize_env", None)
    return bool(find and getattr(find(), "norm_obs", False))


def check_raw(policy: PolicyLike) -> None:
    """Refuse a model that says itself that it is not a policy for the raw problem."""
    space = getattr(policy, "action_space", None)
    if isinstance(space, Box) and (np.any(space.low != 0) or np.any(space.high != 1)):
        problem = f"acts in {space}, not in fractions from 0 to 1"
    elif normalizes(policy):
        problem = "learned under VecNormalize, not on raw observations"
    else:
        return
    raise ValueError(
        f"this model {problem}; "
        "pass deferred_service.envs.as_policy(model, env) with the environment it learned on"
    )


def ask(
    policy: Any,
    layout: Layout,
    observations: Floats32,
    state: Any = None,
    episode_start: Any = None,
    deterministic: bool = True,
) -> tuple[Floats, Any]:
    """Return any policy's actions `(n, waits)`, checked but not clipped, and its state."""
    torch = sys.modules.get("torch")  # a policy that needs torch has imported it
    if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
        raise ValueError(
            f"a policy is an object with predict, or a function of observations; got {show(policy)}"
        )
    if hasattr(policy, "predict"):
        answer = policy.predict(
            observations, state=state, episode_start=episode_start, deterministic=deterministic
        )
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise ValueError(f"predict must return (actions, state), got {show(answer)}")
        actions, state = answer
    elif torch is not None and isinstance(policy, torch.nn.Module):
        like = next(policy.parameters(), torch.zeros(()))
        with torch.no_grad():
            actions = policy(torch.as_tensor(observations).to(like))
    else:
        try:
            actions = policy(observations)
        except Exception as error:
            error.add_note(f"A policy gets a batch, here of shape {observations.shape}.")
            raise
        if getattr(policy, "__name__", None) == "predict" and isinstance(actions, tuple):
            raise ValueError("pass the model itself as the policy, not its method predict")
    if torch is not None and isinstance(actions, torch.Tensor):
        actions = actions.detach().cpu().numpy()
    try:
        return layout.read_actions(actions, len(observations)), state
    except ValueError as error:
        raise ValueError(
            f"the policy gave a bad answer to observations of shape {observations.shape}: {error}"
        ) from None
