"""Whether a model can have learned on a stack, or on the raw problem.

The evidence is its spaces, and the environment that it still holds.
"""

import inspect
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from deferred_service._support import leaves
from deferred_service.envs.stacks._batches import paired_columns, rows_differ, trial_actions
from deferred_service.envs.stacks._layers import (
    adapters_of,
    every_layer,
    kind_of,
    layers,
    link_of,
    workers_of,
)
from deferred_service.envs.stacks._stages import known_stage
from deferred_service.envs.stacks._view import StackView, view_of
from deferred_service.model import Layout, Scenario, arrays_of, require_same_waits

_AS_POLICY = "pass deferred_service.envs.as_policy(model, env) with the environment it learned on"
_PROBES = 256  # observations and actions on which two views are compared
# How far two normalisers may be apart, in standard deviations, or beyond one as a share of the
# value. Over the first, the score warns. Over the second, it is taken for another normaliser.
_SAME_STATISTICS, _OTHER_STATISTICS = 1e-3, 0.5
_FEW_OBSERVATIONS = 1_000  # with fewer, a normaliser's mean is off by 3 % of a deviation or more
_OWN_ENV = (
    "pass as_policy(model, model.get_env()), or, to score with these statistics on purpose, "
    "as_policy(model.policy, env)"
)


def check_raw(actor: Any, scenario: Scenario) -> list[str]:
    """Refuse a model that says that it is no policy for the raw problem. Return any warnings."""
    waits = max(scenario.max_wait)
    actions, seen = getattr(actor, "action_space", None), _model_space(actor)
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
    actions, seen = getattr(actor, "action_space", None), _model_space(actor)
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
    elif getattr(actor, "num_timesteps", 0) and _has_fresh_normaliser(env):
        problem = "has been trained, but this environment's normaliser has no statistics yet"
    else:
        return
    raise ValueError(f"the model {problem}; pass the environment wrapped as it was for learning")


def _changes_nothing(env: Any) -> bool:
    """The usual case, of a raw environment under the libraries' monitors, needs no trial."""
    return workers_of(env) is None and all(map(_passes, every_layer(env)))


def _own_env(actor: Any) -> Any:
    """Return the environment that a model holds, if it is one of ours and can be looked at."""
    try:
        adapters_of(env := held_env(actor))
    except ValueError:
        return None
    return env


def _workers_are_gone(actor: Any) -> bool:
    env = getattr(actor, "env", None) if _model_space(actor) else None
    return env is not None and getattr(workers_of(env), "closed", False)


def _under_vec_normalize(actor: Any) -> bool:
    find = getattr(actor, "get_vec_normalize_env", None)
    return bool(find and getattr(find(), "norm_obs", False))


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


def compare_with_own(actor: Any, env: Any, view: StackView) -> list[str]:
    """Refuse `env` if a model's own environment shows or takes other things. Return any warnings.

    Statistics move, so this is asked before each score. Those of another scenario may be meant.
    """
    own = held_env(actor)
    # A model that was loaded with a new environment has not learned on its own one.
    if own is None or _has_fresh_normaliser(own) or _young_statistics(actor, own):
        return _young_statistics(actor, env)
    if _nothing_above(own, env) or (learned := _learned_view(own, view)) is None:
        return []
    if learned.normalizes and view.normalizes and _take_alike(learned, view):
        distance = _distance(learned, view)
        other = "this environment's normaliser gives other values than the model's own"
        meant = learned.adapters.scenario != view.adapters.scenario and np.isfinite(distance)
        if distance <= _SAME_STATISTICS:
            return []
        if distance <= _OTHER_STATISTICS or meant:
            return [(f"{other}, by up to {distance:.2g} standard deviations; {_OWN_ENV}")]
        raise ValueError(f"{other}, as a new or a second normaliser would; {_OWN_ENV}")
    if learned.normalizes or view.normalizes or not agree(learned, view):
        raise ValueError(
            "the model learned under wrappers that change observations or actions differently "
            "from these; pass the environment wrapped as it was for learning"
        )
    return []


def _learned_view(own: Any, view: StackView) -> StackView | None:
    """Return the view through a model's own environment, or None if nothing can be compared.

    That one may be closed, have noise, or have other sizes, which is the user's choice. It is then
    taken to have the wrappers of `view`, but with its own normalisers.
    """
    with suppress(ValueError):
        learned = view_of(own, again=True)
        then, now = learned.adapters.scenario, view.adapters.scenario
        same_sizes = not (then and now) or (then.psi, then.max_wait) == (now.psi, now.max_wait)
        if same_sizes or learned.normalizes != view.normalizes:
            return learned
    known = [known_stage(layer) for layer in layers(own) if link_of(layer) and kind_of(layer)]
    normalisers = [stage for stage in reversed(known) if stage and stage.normalizes]
    if not normalisers or not view.normalizes:
        return None
    place = [stage.normalizes for stage in view.stages].index(True)
    others = [stage for stage in view.stages if not stage.normalizes]
    return replace(view, stages=(*others[:place], *normalisers, *others[place:]))


def _young_statistics(actor: Any, env: Any) -> list[str]:
    """Even a loaded model knows how long it has learned. A normaliser may see one copy alone."""
    steps = getattr(actor, "num_timesteps", 0) if _model_space(actor) else 0
    counts = {each.count for each in _statistics(env)}
    return [
        f"the model has learned for {steps:,} steps, and this environment's normaliser has seen "
        f"only {count:,.0f} observation(s); give it the statistics of training"
        for count in counts
        if 1 <= count < min(steps / getattr(actor, "n_envs", 1) / 2, _FEW_OBSERVATIONS)
    ]


def agree(one: StackView, other: StackView, *, actions: bool = True) -> bool:
    """Return whether two views of one scenario show the same, and with `actions` take the same."""
    raw = one.adapters.examples(_PROBES)
    if rows_differ(one.see(raw.copy()), other.see(raw.copy())).any():
        return False
    return not actions or _take_alike(one, other)


def _take_alike(one: StackView, other: StackView) -> bool:
    tried = one.read(trial_actions(one.action_space, _PROBES, np.random.default_rng(0)), _PROBES)
    taken = (view.act(tried.copy(), _PROBES).clip(*one.adapters.bounds) for view in (one, other))
    return not rows_differ(*taken).any()


def _distance(one: StackView, other: StackView) -> float:
    """Return how far apart two views show the same observations, as `_SAME_STATISTICS` measures."""
    raw = one.adapters.examples(_PROBES)
    if (tables := paired_columns(one.see(raw.copy()), other.see(raw.copy()))) is None:
        return np.inf
    return float((np.abs(tables[0] - tables[1]) / np.maximum(1, np.abs(tables[0]))).max())


def _nothing_above(env: Any, layer: Any) -> bool:
    """Return whether `env` is `layer`, under wrappers that change nothing."""
    for each in layers(env):
        if each is layer:
            return True
        if not _passes(each):
            break
    return False


def _passes(layer: Any) -> bool:
    stage = known_stage(layer) if kind_of(layer) else None
    return stage is not None and not (stage.see or stage.act)


def held_env(actor: Any) -> Any:
    return actor.get_env() if _model_space(actor) and hasattr(actor, "get_env") else None


def _model_space(actor: Any) -> Any:
    """Return the observation space of a Stable-Baselines3 model or policy. None for others."""
    modules = [each.__module__ for each in type(actor).__mro__]
    of_library = any(name.startswith("stable_baselines3.") for name in modules)
    return getattr(actor, "observation_space", None) if of_library else None


def _has_fresh_normaliser(env: Any) -> bool:
    """Return whether a normaliser of observations has neither seen any nor been given a mean."""
    return any(each.count < 1 and not np.any(each.mean) for each in _statistics(env))


def _statistics(env: Any) -> list[Any]:
    """Those of dicts are kept by key."""
    found = [
        vars(layer).get("obs_rms") for layer in layers(env) if vars(layer).get("norm_obs", True)
    ]
    return [each for part in found for each in leaves(part).values() if hasattr(each, "count")]


def takes_fractions(view: StackView) -> bool:
    """Return whether the actions of a view are fractions, if only by being clipped."""
    box, waits = view.action_space, view.adapters.raw_layout.waits
    if isinstance(box, Box) and box.shape == (waits,) and not box.is_bounded():
        tried = np.outer([0, 0.25, 1], np.linspace(1, 0.5, waits)) * view.adapters.bounds[1]
        return bool(np.allclose(view.act(tried, len(tried)), tried))
    return _is_unit_box(box, *view.adapters.bounds)


def _is_unit_box(space: Any, low: float = 0, high: float = 1) -> bool:
    return isinstance(space, Box) and bool(np.all(space.low == low) and np.all(space.high == high))
