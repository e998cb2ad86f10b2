"""From an actor trained under wrappers back to a policy for the raw problem."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AsyncVectorEnv
from numpy.typing import ArrayLike

from deferred_service.envs.stacks._batches import snapshot
from deferred_service.envs.stacks._layers import workers_of
from deferred_service.envs.stacks._provenance import (
    check_raw,
    check_trained_on,
    compare_with_own,
    takes_fractions,
)
from deferred_service.envs.stacks._view import StackView, view_of
from deferred_service.model import Array, Scenario, arrays_of, as_batch, require_same_waits
from deferred_service.policies import (
    Answer,
    Distribution,
    FiniteDistribution,
    MemorylessPolicy,
    PolicyLike,
    Question,
    WrappedPolicy,
    actor_of,
    distribution_of,
    draw,
    inner_policies,
)


class AdaptedPolicy(WrappedPolicy):
    """An actor behind wrappers: raw observations in, fractions out."""

    def __init__(self, actor: PolicyLike, view: StackView, env: Any = None) -> None:
        """`env` is given if the view or its statistics may change, and each score checks it."""
        self._actor, self._view, self._env = actor, view, env
        self._mark = _progress(env)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_env": None, "_mark": None}

    def _batch(self, observation: ArrayLike) -> Array:
        return as_batch(observation, self._view.adapters.raw_space.shape[0])

    @property
    def _bounds(self) -> tuple[float, float]:
        return self._view.adapters.bounds

    def _passed_on(self, question: Question) -> Question:
        return self._view.asking(replace(question, observations=self._batch(question.observations)))

    def _draw(self, question: Question) -> Answer:
        actions, state, drawn = draw(self._actor, self._passed_on(question), self._view.read)
        return Answer(_as_float32(self._view.act(actions, question.count)), state, drawn)

    def _distribution(self, question: Question) -> Distribution:
        own = distribution_of(self._actor, self._passed_on(question), self._view.read)
        fraction = self._view.distribution(own)
        if isinstance(fraction, FiniteDistribution):
            return FiniteDistribution(_as_float32(fraction.actions), fraction.p)
        return fraction

    def _recheck(self) -> list[str]:
        """Look at what training may have changed since `as_policy`. Return any warnings."""
        if self._env is None:
            return []
        if self._view.may_change:
            self._refresh()
        return compare_with_own(actor_of(self), self._env, self._view)

    def _refresh(self) -> None:
        workers = workers_of(self._env)
        if workers is None or not workers.closed:
            self._view, self._mark = view_of(self._env, again=True), _progress(self._env)
        elif self._view.fetched_statistics and _has_moved(self._mark, _progress(self._env)):
            raise ValueError(
                "the environment was stepped after as_policy and then closed, so the statistics of "
                "NormalizeObservation in its processes are lost; call as_policy just before close"
            )


def _as_float32(fractions: Array) -> Array:
    """Round as `predict` does, so that a score is that of the actions which it returns."""
    return fractions.clip(-1e30, 1e30).astype(np.float32).astype(np.float64)


def _progress(env: Any) -> Any:
    """Return what changes with each step of copies in other processes, and outlives them."""
    workers = None if env is None else workers_of(env)
    if isinstance(workers, AsyncVectorEnv):
        return repr(np.ravel(snapshot(workers.observations)).tolist())
    return None if workers is None else workers.reset_infos  # a new tuple for each step


def _has_moved(before: Any, now: Any) -> bool:
    return bool(before != now if isinstance(now, str) else before is not now)


class Adapted(NamedTuple):
    """What an `AdaptedPolicy` is made of."""

    actor: Any
    view: StackView


def parts_of(policy: PolicyLike) -> Adapted | None:
    """Take apart what `as_policy` has returned. Any other policy gives None."""
    return Adapted(policy._actor, policy._view) if isinstance(policy, AdaptedPolicy) else None


def prepare(policy: PolicyLike, scenario: Scenario) -> list[str]:
    """Make a policy ready for a score, or refuse it. Return the text of any warnings."""
    parts = inner_policies(policy)
    adapted = [each for each in parts if isinstance(each, AdaptedPolicy)]
    for each in adapted:
        require_same_waits(each._view.adapters.raw_layout, arrays_of(scenario).layout)
        _require_same_scale(each._view, scenario)
    if not adapted:
        return check_raw(parts[-1], scenario)
    return [text for each in adapted for text in each._recheck()]


def _require_same_scale(view: StackView, scenario: Scenario) -> None:
    """A JAX environment takes its scale from the params, which `as_policy` does not see."""
    adapters, largest = view.adapters, max(scenario.psi)
    scales = view.in_jax and adapters.logit_bound is not None
    if scales and not math.isclose(adapters.scale, largest, rel_tol=1e-6):
        raise ValueError(
            "the JAX environment divides observations by the largest size, which is "
            f"{adapters.scale:g} in the environment given to as_policy but {largest:g} in this "
            "scenario; call make for this scenario, and pass that environment to as_policy"
        )


def as_policy(actor: PolicyLike, env: Any) -> AdaptedPolicy:
    """Turn an actor that was trained under wrappers into a policy for the unwrapped environment.

    The policy shows the actor each raw observation as the wrappers would, and converts the actor's
    action as they would. This works for any wrapper that maps the observation, or the action, by a
    fixed function of it alone. It also works for `NormalizeObservation` and `VecNormalize`, whose
    statistics are read but never updated. To check the wrappers, `as_policy` steps a copy of `env`
    with random actions.

    Args:
        actor: What maps the observations of `env` to its actions, or to a distribution of them.
            It is a Stable-Baselines3 model, a torch module, or a function of a batch in NumPy or
            JAX. It is not copied, so the policy follows further training.
        env: The environment that the actor was trained on, with all its wrappers. It is a
            Gymnasium environment (single or vector), a Stable-Baselines3 `VecEnv`, or the JAX
            environment. If its copies run in subprocesses, call `as_policy` before `close`. In
            JAX, leave out wrappers of your own, and let the actor do what they do.

    Returns:
        A policy from raw observations to fractions, which `evaluate` and `rollout` take.

    Raises:
        ValueError: If a wrapper has memory or noise, if the copies of a vector environment differ,
            or if the model was evidently trained on another environment.

    Example:
        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from deferred_service.envs import as_policy, for_learning
        >>> env = for_learning(gym.make("DeferredService-v0"))
        >>> def actor(observations):  # always the logit 0
        ...     return np.zeros((len(observations), 1))
        >>> fraction, _ = as_policy(actor, env).predict([0.0, 2.0])
        >>> fraction.tolist()
        [0.5]
    """
    view = view_of(env)
    check_pair(actor, env, view)  # its warnings come with each score
    return AdaptedPolicy(actor, view, env if view.may_change or view.normalizes else None)


def check_pair(actor: PolicyLike, env: Any, view: StackView) -> list[str]:
    """Refuse an actor that cannot have learned on `env`. Return any warnings."""
    adapts = view.normalizes or view.adapters.one_hot or view.adapters.logit_bound
    parts = inner_policies(actor)
    if adapts and any(isinstance(each, AdaptedPolicy | MemorylessPolicy) for each in parts):
        raise ValueError(
            "this policy already takes raw observations and gives fractions; score it directly, "
            "without as_policy"
        )
    if isinstance(actor, WrappedPolicy) and not takes_fractions(view):
        raise ValueError(
            f"this policy gives fractions, and the environment takes {view.action_space}. For "
            "noise on the fraction, use NoisyPolicy(as_policy(actor, env), std); for noise on the "
            "actor's own action, let it return a distribution"
        )
    check_trained_on(parts[-1], env, view)
    return compare_with_own(parts[-1], env, view)
