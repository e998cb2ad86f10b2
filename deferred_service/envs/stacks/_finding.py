"""Finding the `Adapters` that a stack declares, in this process, in others, or in JAX."""

from typing import Any

from deferred_service.envs._adapters import Adapters
from deferred_service.envs.stacks._layers import ask_workers, inside_of, workers_of
from deferred_service.envs.stacks._rules import GYMNAX_PASSES

_NAME = "deferred_adapters"


def adapters_of(env: Any) -> Adapters:
    return all_adapters(env)[0]


def all_adapters(env: Any) -> list[Adapters]:
    """Return the outermost adapters: those of a vector environment itself, or else of each copy."""
    if _NAME in getattr(env, "__dict__", ()):
        return [getattr(env, _NAME)]
    if inside := inside_of(env):
        return [adapters for each in inside for adapters in all_adapters(each)]
    remote = hasattr(env, "__dict__") and workers_of(env) is not None
    if remote and all(ask_workers(env, "has_wrapper_attr", _NAME)):
        return ask_workers(env, "get_wrapper_attr", _NAME)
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
        if not (kind.__module__.startswith("gymnax.") and kind.__name__ in GYMNAX_PASSES):
            raise ValueError(
                f"cannot undo {kind.__name__} of {kind.__module__} around the JAX environment; "
                "pass the environment as make gave it, and let the actor do what the wrapper does "
                "to observations and actions, if anything"
            )
    return env
