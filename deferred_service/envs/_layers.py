"""Looking through the wrappers of Gymnasium and Stable-Baselines3 to our environment."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper

from deferred_service.envs._adapters import Adapters

_NAME = "deferred_adapters"
_CHANGING = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    VectorObservationWrapper,
    VectorActionWrapper,
)


def layers(env: Any) -> Iterator[Any]:
    """Yield `env` and what it wraps, outermost first. Of several copies, follow the first."""
    while env is not None:
        yield env
        inside = getattr(env, "__dict__", {})
        copies = inside.get("envs") or [None]
        env = next((inside[key] for key in ("env", "venv") if key in inside), copies[0])


def adapters_of(env: Any) -> Adapters:
    """Return the adapters that `env` shows, refusing wrappers whose effect we cannot undo."""
    found = None
    layer: Any = None
    for layer in layers(env):
        if _NAME in getattr(layer, "__dict__", {}):
            found = getattr(layer, _NAME)
            break
        if isinstance(layer, _CHANGING) and not isinstance(layer, gym.wrappers.ClipAction):
            raise _foreign(type(layer).__name__)
    else:  # the copies may live in other processes
        if hasattr(layer, "get_attr") and (not hasattr(layer, "has_attr") or layer.has_attr(_NAME)):
            found = layer.get_attr(_NAME)[0]
    if not isinstance(found, Adapters):
        raise ValueError(f"expected a DeferredService environment, got {type(env).__name__}")
    observations = getattr(env, "single_observation_space", env.observation_space)
    actions = getattr(env, "single_action_space", env.action_space)
    clipped = any(isinstance(layer, gym.wrappers.ClipAction) for layer in layers(env))
    if observations != found.observation_space or not (clipped or actions == found.action_space):
        raise _foreign(f"a wrapper in {type(env).__name__}")
    return found


def _foreign(wrapper: str) -> ValueError:
    return ValueError(
        f"{wrapper} changes observations or actions in a way that deferred_service cannot undo; "
        "use for_learning in its place, or write the policy as a function of raw observations"
    )
