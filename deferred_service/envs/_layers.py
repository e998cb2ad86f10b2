"""Looking through the wrappers of Gymnasium and Stable-Baselines3 to our environment."""

import sys
from collections.abc import Iterator
from typing import Any

from gymnasium.vector import AsyncVectorEnv

from deferred_service.envs._adapters import Adapters

_NAME = "deferred_adapters"
_LIBRARIES = ("deferred_service.", "gymnasium.", "stable_baselines3.", "minari.")
_BEHAVIOUR = (
    *("step", "reset", "step_async", "step_wait", "reset_async", "reset_wait"),
    *("observation", "observations", "action", "actions"),
)
# Wrappers that write files, draw, or only change the type of arrays. A copy goes without them.
LEFT_OUT = (
    *("RecordVideo", "VecVideoRecorder", "HumanRendering", "RenderCollection", "DataCollector"),
    *("NumpyToTorch", "ArrayConversion"),
)
# These of gymnax change nothing for an actor, as our observations are flat already.
_GYMNAX_PASSES = ("LogWrapper", "FlattenObservationWrapper", "LegacyStepAPIWrapper")


def layers(env: Any) -> Iterator[Any]:
    """Yield `env` and what it wraps, outermost first. Of several copies, follow the first."""
    while env is not None:
        yield env
        env = next(iter(_inside(env)), None)


def every_layer(env: Any) -> Iterator[Any]:
    """Yield `env` and all that it wraps in this process, in every copy."""
    yield env
    for each in _inside(env):
        yield from every_layer(each)


def link_of(layer: Any) -> str | None:
    """Return the attribute in which a wrapper holds what it wraps."""
    return next((key for key in ("env", "venv") if key in getattr(layer, "__dict__", ())), None)


def _inside(layer: Any) -> list[Any]:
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


def all_adapters(env: Any) -> list[Adapters]:
    """Return the outermost adapters: those of a vector environment itself, or else of each copy."""
    if _NAME in getattr(env, "__dict__", ()):
        return [getattr(env, _NAME)]
    if inside := _inside(env):
        return [adapters for each in inside for adapters in all_adapters(each)]
    remote = hasattr(env, "__dict__") and workers_of(env) is not None
    if remote and all(ask_workers(env, "has_wrapper_attr", _NAME)):
        return ask_workers(env, "get_wrapper_attr", _NAME)
    if jax_adapters(env):
        raise ValueError(
            "this takes a Gymnasium environment, and got the one in JAX; that has its adapters "
            "from make(..., for_learning=True), and its score from as_policy and evaluate"
        )
    raise ValueError(f"expected a DeferredService environment, got {type(env).__name__}")


def jax_adapters(env: Any) -> Adapters | None:
    """Return those of our JAX environment, refuse wrappers that may change them, or give None."""
    ours, wrappers = getattr(sys.modules.get("deferred_service.envs.jax"), "Env", ()), []
    if isinstance(env, tuple) and env and isinstance(env[0], ours):
        raise ValueError("make returns (env, params); pass the environment alone")
    while not isinstance(env, ours):
        wrappers.append(type(env))
        inner = getattr(env, "__dict__", {})
        if (env := inner.get("_env", inner.get("env"))) is None:
            return None
    if type(env) is not ours:  # a subclass can change as much as a wrapper
        wrappers.append(type(env))
    for kind in wrappers:
        if not (kind.__module__.startswith("gymnax.") and kind.__name__ in _GYMNAX_PASSES):
            raise ValueError(
                f"cannot undo {kind.__name__} of {kind.__module__} around the JAX environment; "
                "pass the environment as make gave it, and let the actor do what the wrapper does "
                "to observations and actions, if anything"
            )
    adapters: Adapters = env._adapters
    return adapters


def adapters_of(env: Any) -> Adapters:
    return all_adapters(env)[0]


def spaces_of(env: Any) -> tuple[Any, Any]:
    """Return the spaces of one copy's observations and actions."""
    if hasattr(type(env), "step_wait") and not isinstance(env, AsyncVectorEnv):
        return env.observation_space, env.action_space  # Stable-Baselines3 has no others
    return (
        getattr(env, "single_observation_space", env.observation_space),
        getattr(env, "single_action_space", env.action_space),
    )
