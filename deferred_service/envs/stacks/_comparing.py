"""Whether two stacks do the same: the one that a model still holds, and one that is given."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from deferred_service._support import leaves
from deferred_service.envs.stacks._actions import trial_actions
from deferred_service.envs.stacks._batches import paired_columns, rows_differ
from deferred_service.envs.stacks._layers import kind_of, layers, link_of
from deferred_service.envs.stacks._rules import known_stage
from deferred_service.envs.stacks._view import StackView, view_of

_PROBES = 256  # observations and actions on which two views are compared
# How far two normalisers may be apart, in standard deviations, or beyond one as a share of the
# value. Over the first, the score warns. Over the second, it is taken for another normaliser.
_SAME_STATISTICS, _OTHER_STATISTICS = 1e-3, 0.5
_FEW_OBSERVATIONS = 1_000  # with fewer, a normaliser's mean is off by 3 % of a deviation or more
_OWN_ENV = (
    "pass as_policy(model, model.get_env()), or, to score with these statistics on purpose, "
    "as_policy(model.policy, env)"
)


def compare_with_own(actor: Any, env: Any, view: StackView) -> list[str]:
    """Refuse `env` if a model's own environment shows or takes other things. Return any warnings.

    Statistics move, so this is asked before each score. Those of another scenario may be meant.
    """
    own = held_env(actor)
    # A model that was loaded with a new environment has not learned on its own one.
    if own is None or has_fresh_normaliser(own) or _young_statistics(actor, own):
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
    steps = getattr(actor, "num_timesteps", 0) if model_space(actor) else 0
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
        if not passes(each):
            break
    return False


def passes(layer: Any) -> bool:
    stage = known_stage(layer) if kind_of(layer) else None
    return stage is not None and not (stage.see or stage.act)


def held_env(actor: Any) -> Any:
    return actor.get_env() if model_space(actor) and hasattr(actor, "get_env") else None


def model_space(actor: Any) -> Any:
    """Return the observation space of a Stable-Baselines3 model or policy. None for others."""
    modules = [each.__module__ for each in type(actor).__mro__]
    of_library = any(name.startswith("stable_baselines3.") for name in modules)
    return getattr(actor, "observation_space", None) if of_library else None


def has_fresh_normaliser(env: Any) -> bool:
    """Return whether a normaliser of observations has neither seen any nor been given a mean."""
    return any(each.count < 1 and not np.any(each.mean) for each in _statistics(env))


def _statistics(env: Any) -> list[Any]:
    """Those of dicts are kept by key."""
    found = [
        vars(layer).get("obs_rms") for layer in layers(env) if vars(layer).get("norm_obs", True)
    ]
    return [each for part in found for each in leaves(part).values() if hasattr(each, "count")]
