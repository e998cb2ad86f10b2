"""Looking through the wrappers of Gymnasium and Stable-Baselines3 to our environment."""

from collections.abc import Iterator
from typing import Any, TypeGuard

from gymnasium.vector import AsyncVectorEnv

from deferred_service.envs._declared import Core

_LIBRARIES = ("deferred_service.", "gymnasium.", "stable_baselines3.", "minari.")
_BEHAVIOUR = (
    *("step", "reset", "step_async", "step_wait", "reset_async", "reset_wait"),
    *("observation", "observations", "action", "actions"),
)


def layers(env: Any) -> Iterator[Any]:
    """Yield `env` and what it wraps, outermost first. Of several copies, follow the first."""
    while env is not None:
        yield env
        env = next(iter(inside_of(env)), None)


def every_layer(env: Any) -> Iterator[Any]:
    """Yield `env` and all that it wraps in this process, in every copy."""
    yield env
    for each in inside_of(env):
        yield from every_layer(each)


def link_of(layer: Any) -> str | None:
    """Return the attribute in which a wrapper holds what it wraps."""
    return next((key for key in ("env", "venv") if key in getattr(layer, "__dict__", ())), None)


def inside_of(layer: Any) -> list[Any]:
    if link := link_of(layer):
        return [getattr(layer, link)]
    return list(getattr(layer, "__dict__", {}).get("envs") or ())


def kind_of(layer: Any) -> str | None:
    """Return the name of the library's class that `layer` behaves as; None for users' code."""
    for owner in layer, *type(layer).__mro__:
        if isinstance(owner, type) and owner.__module__.startswith(_LIBRARIES):
            return owner.__name__
        if any(callable(getattr(owner, "__dict__", {}).get(name)) for name in _BEHAVIOUR):
            break
    return None


def is_core(layer: Any) -> TypeGuard[Core]:
    """Its class is asked, as Stable-Baselines3's wrappers forward any attribute."""
    return hasattr(type(layer), "__raw_observations__")


def workers_of(env: Any) -> Any:
    """Return the layer whose copies live in other processes, if there is one."""
    *_, core = layers(env)
    return core if isinstance(core, AsyncVectorEnv) or "remotes" in vars(core) else None


def ask_workers(workers: Any, name: str, *arguments: Any) -> list[Any]:
    """Call a method of every copy. An error would end its process, so the method must not fail."""
    if workers.closed:
        raise ValueError(
            "the environment is closed, and its wrappers are gone with its processes; "
            "call as_policy before close"
        )
    if isinstance(workers, AsyncVectorEnv):
        return list(workers.call(name, *arguments))
    if workers.waiting:
        raise ValueError("the environment is in the middle of a step; call step_wait first")
    return list(workers.env_method(name, *arguments))


def spaces_of(env: Any) -> tuple[Any, Any]:
    """Return the spaces of one copy's observations and actions."""
    if hasattr(type(env), "step_wait") and not isinstance(env, AsyncVectorEnv):
        return env.observation_space, env.action_space  # Stable-Baselines3 has no others
    seen = getattr(env, "single_observation_space", env.observation_space)
    return seen, getattr(env, "single_action_space", env.action_space)
