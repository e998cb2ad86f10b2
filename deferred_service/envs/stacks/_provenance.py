"""What a model says about the environment that it learned on: its spaces, and that environment."""

import inspect
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from deferred_service.envs.stacks._comparing import (
    agree,
    has_fresh_normaliser,
    held_env,
    model_space,
    passes,
)
from deferred_service.envs.stacks._finding import adapters_of
from deferred_service.envs.stacks._layers import every_layer, workers_of
from deferred_service.envs.stacks._view import StackView, view_of
from deferred_service.model import Layout, Scenario, arrays_of, require_same_waits

_AS_POLICY = "pass deferred_service.envs.as_policy(model, env) with the environment it learned on"


def check_raw(actor: Any, scenario: Scenario) -> list[str]:
    """Refuse a model that says that it is no policy for the raw problem. Return any warnings."""
    waits = max(scenario.max_wait)
    actions, seen = getattr(actor, "action_space", None), model_space(actor)
    if isinstance(actions, Box) and _is_unit_box(actions) and np.prod(actions.shape) != waits:
        raise ValueError(
            f"this model gives {np.prod(actions.shape)} fraction(s), and this scenario takes "
            f"{waits}: it learned with another max_wait"
        )
    if isinstance(actions, Space) and not _is_unit_box(actions):
        problem = f"acts in {actions}, not in fractions from 0 to 1"
    elif _under_vec_normalize(actor):
        problem = "learned under VecNormalize, not on raw observations"
    elif seen is not None and not _is_raw(seen, arrays_of(scenario).layout):
        problem = f"learned on observations in {seen}, not on raw ones"
    else:
        return _check_own_env(actor, scenario, seen)
    raise ValueError(f"this model {problem}; {_AS_POLICY}")


def _check_own_env(actor: Any, scenario: Scenario, seen: Any) -> list[str]:
    """Refuse a model whose own environment has wrappers that matter. Return any warnings."""
    if (env := _own_env(actor)) is None:
        if _workers_are_gone(actor):
            return [
                "the model's environment is closed, so its wrappers cannot be checked. If they "
                f"changed observations or actions, {_AS_POLICY}"
            ]
        if seen is not None and _looks_scaled(seen, scenario):
            return [f"the model learned on observations up to 1. If they were scaled, {_AS_POLICY}"]
        return []
    require_same_waits(adapters_of(env).raw_layout, arrays_of(scenario).layout)
    if _changes_nothing(env):
        return []
    try:
        view = view_of(env)
    except ValueError as error:
        raise ValueError(
            f"this model's environment cannot be checked. To score it on raw observations all the "
            f"same, pass model.policy. The check says: {error}"
        ) from error
    if view.normalizes or not agree(view, StackView.of(view.adapters.unwrapped())):
        raise ValueError(
            f"this model learned under wrappers that change observations or actions; {_AS_POLICY}"
        )
    return []


def _looks_scaled(seen: Any, scenario: Scenario) -> bool:
    """Return whether the demand goes up to 1 in a model's space, but not in the scenario."""
    largest = seen.high[arrays_of(scenario).layout.demand.start]
    return bool(largest == 1 and seen.high.min() == 1 and max(scenario.psi) != 1)


def check_trained_on(actor: Any, env: Any, view: StackView) -> None:
    """Refuse a model whose spaces say that it learned on another environment than `env`."""
    actions, seen = getattr(actor, "action_space", None), model_space(actor)
    if seen is not None and "action_masks" in inspect.signature(actor.predict).parameters:
        raise ValueError(
            "this model needs its action masks; pass a function of the observations that computes "
            "them and calls model.predict(..., action_masks=masks, deterministic=True)"
        )
    if isinstance(actions, Space) and actions != view.action_space:
        problem = f"acts in {actions}, but this environment takes {view.action_space}"
    elif _under_vec_normalize(actor) and not view.normalizes:
        problem = "learned under VecNormalize, which this environment lacks"
    elif seen is not None and not _alike(seen, view.observation_space):
        problem = f"observes {seen}, but this environment shows {view.observation_space}"
    elif getattr(actor, "num_timesteps", 0) and has_fresh_normaliser(env):
        problem = "has been trained, but this environment's normaliser has no statistics yet"
    else:
        return
    raise ValueError(f"the model {problem}; pass the environment wrapped as it was for learning")


def takes_fractions(view: StackView) -> bool:
    """Return whether the actions of a view are fractions, if only by being clipped."""
    box, waits = view.action_space, view.adapters.raw_layout.waits
    if isinstance(box, Box) and box.shape == (waits,) and not box.is_bounded():
        tried = np.outer([0, 0.25, 1], np.linspace(1, 0.5, waits)) * view.adapters.bounds[1]
        return bool(np.allclose(view.act(tried, len(tried)), tried))
    return _is_unit_box(box, *view.adapters.bounds)


def _changes_nothing(env: Any) -> bool:
    """The usual case, of a raw environment under the libraries' monitors, needs no trial."""
    return workers_of(env) is None and all(map(passes, every_layer(env)))


def _own_env(actor: Any) -> Any:
    """Return the environment that a model holds, if it is one of ours and can be looked at."""
    try:
        adapters_of(env := held_env(actor))
    except ValueError:
        return None
    return env


def _workers_are_gone(actor: Any) -> bool:
    env = getattr(actor, "env", None) if model_space(actor) else None
    return env is not None and getattr(workers_of(env), "closed", False)


def _under_vec_normalize(actor: Any) -> bool:
    find = getattr(actor, "get_vec_normalize_env", None)
    return bool(find and getattr(find(), "norm_obs", False))


def _is_unit_box(space: Any, low: float = 0, high: float = 1) -> bool:
    return isinstance(space, Box) and bool(np.all(space.low == low) and np.all(space.high == high))


def _from_zero(space: Any) -> bool:
    return isinstance(space, Box) and not space.low.any() and bool(space.is_bounded())


def _is_raw(space: Any, layout: Layout) -> bool:
    """Return whether this is the observation space of some scenario with the waits of `layout`."""
    if not _from_zero(space) or len(space.shape) != 1 or space.shape[0] < layout.phase.start:
        return False
    amounts, phase = np.split(space.high, [layout.phase.start])
    raw = layout.observation_space(amounts[-1]).high[: len(amounts)]
    return bool(np.allclose(amounts, raw, rtol=1e-6, atol=0) and np.all(phase == 1))


def _alike(one: Any, other: Any) -> bool:
    """Spaces of other sizes, or of a log, differ in their upper bounds alone."""
    only_sizes_differ = _from_zero(one) and _from_zero(other) and one.shape == other.shape
    return bool(only_sizes_differ or one == other)
