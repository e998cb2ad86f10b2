"""Looking through the layers of a stack, to our environment and the `Adapters` that they declare.

The layers are those of Gymnasium, Stable-Baselines3 or gymnax, in this process or in others.
"""

from collections.abc import Iterator
from typing import Any, TypeGuard

from gymnasium.vector import AsyncVectorEnv

from deferred_service.envs._adapters import Adapters
from deferred_service.envs._declared import Core

_LIBRARIES = ("deferred_service.", "gymnasium.", "stable_baselines3.", "minari.")
_BEHAVIOUR = (
    *("step", "reset", "step_async", "step_wait", "reset_async", "reset_wait"),
    *("observation", "observations", "action", "actions"),
)
# These of gymnax change nothing for an actor, as our observations are flat already.
_GYMNAX_PASSES = ("LogWrapper", "FlattenObservationWrapper", "LegacyStepAPIWrapper")
_ADAPTERS = "deferred_adapters"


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


def adapters_of(env: Any) -> Adapters:
    return all_adapters(env)[0]


def all_adapters(env: Any) -> list[Adapters]:
    """Return the outermost adapters: those of a vector environment itself, or else of each copy."""
    if _ADAPTERS in getattr(env, "__dict__", ()):
        return [getattr(env, _ADAPTERS)]
    if inside := inside_of(env):
        return [adapters for each in inside for adapters in all_adapters(each)]
    remote = hasattr(env, "__dict__") and workers_of(env) is not None
    if remote and all(ask_workers(env, "has_wrapper_attr", _ADAPTERS)):
        return ask_workers(env, "get_wrapper_attr", _ADAPTERS)
    if jax_core(env):
        raise ValueError(
            "this needs a Gymnasium environment, but got the JAX environment; in JAX, use "
            "make(..., for_learning=True) to learn, and as_policy and evaluate to score"
        )
    raise ValueError(f"expected a DeferredService environment, got {type(env).__name__}")


def jax_core(env: Any) -> Any:
    """Return our JAX environment, refuse wrappers that may change what it does, or give None."""
    if isinstance(env, tuple) and env and hasattr(type(env[0]), "__jax_adapters__"):
        raise ValueError("make returns (env, params); pass the environment alone")
    wrappers = []
    while not hasattr(type(env), "__jax_adapters__"):
        wrappers.append(type(env))
        inner = getattr(env, "__dict__", {})
        if (env := inner.get("_env", inner.get("env"))) is None:
            return None
    if "__jax_adapters__" not in vars(type(env)):  # a subclass can change as much as a wrapper
        wrappers.append(type(env))
    for kind in wrappers:
        if not (kind.__module__.startswith("gymnax.") and kind.__name__ in _GYMNAX_PASSES):
            raise ValueError(
                f"cannot undo {kind.__name__} of {kind.__module__} around the JAX environment; "
                "pass the environment as make gave it, and let the actor do what the wrapper does "
                "to observations and actions, if anything"
            )
    return env
