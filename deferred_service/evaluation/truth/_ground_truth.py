"""`ground_truth`. Inside, all is raw costs. Here they become the learner's rewards:

reward = shift − scale·cost
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from deferred_service._support import flag, integer, number, warn_all
from deferred_service.evaluation._evaluate import method_for
from deferred_service.evaluation._policy_values import (
    ROLLOUTS,
    PolicyValues,
    RowValues,
    Samples,
    ValueOptions,
    checked_rollouts,
    mean_and_error,
)
from deferred_service.evaluation.sampled import sampled_values
from deferred_service.evaluation.truth._comparison import EstimateCheck, gap_figures
from deferred_service.evaluation.truth._frozen import Frozen, freeze, undisturbed
from deferred_service.evaluation.truth._gradient import cost_gradient
from deferred_service.evaluation.truth._inputs import finite, fractions_of, known_rows
from deferred_service.model import Floats, Floats32, Scenario
from deferred_service.policies import NotExact, to_numpy

_GAMMA = 0.99  # this very object shows that a call gave none


@dataclass(frozen=True, eq=False, kw_only=True)
class GroundTruth:
    """The true values and gradient of an actor, as `ground_truth` returns them.

    Everything is in the learner's units, and values are returns, so higher is better. The methods
    take arrays or tensors. The object keeps the actor as it was, so make a new one after each
    update.

    Attributes:
        scenario: The `Scenario` of the environment.
        gamma: The discount factor.
        method: `"exact"`, or `"rollout"` if values and gradients are sampled. Exact results have a
            standard error of 0.
        reward_scale: How much the reward falls for each unit of cost. It is `None` if there is no
            such factor, as when rewards are clipped, delayed or noisy. Only `compare` works then.

    Example:
        Here a critic overestimates every value by 1:

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> import deferred_service as ds
        >>> def never_defer(observations):
        ...     return np.zeros((len(observations), 1))
        >>> truth = ds.ground_truth(never_defer, gym.make("DeferredService-v0"), gamma=0.9)
        >>> observations = np.array([[0.0, 0.0], [0.0, 2.0]])
        >>> estimates = truth.value(observations) + 1
        >>> figures = truth.compare(observations, never_defer(observations), values=estimates)
        >>> print(f"bias {figures['value_bias']:.2f}, gap {figures['gap']:.1%}")
        bias 1.00, gap 15.0%
    """

    scenario: Scenario
    gamma: float
    method: str
    reward_scale: float | None
    _frozen: Frozen = field(repr=False)
    _values: PolicyValues = field(repr=False)
    _witness: Floats = field(repr=False)
    _bonus_weight: float = field(repr=False)  # the cost that a unit of entropy saves
    _options: ValueOptions = field(repr=False)

    def value(self, observations: Any, *, se: bool = False) -> Any:
        """Return the expected discounted return from each observation.

        Args:
            observations: One observation or a batch of `n`, as the actor gets them.
            se: Whether to return the standard error too.

        Returns:
            A float, or an array `(n,)` for a batch. With `se=True`, a pair of those.
        """
        with self._asked():
            rows, single = self._rows(observations)
            return _shaped(self._frozen.as_returns(rows.value(), self.gamma), single, se)

    def q(self, observations: Any, actions: Any, *, se: bool = False) -> Any:
        """Return the expected return of taking each action and then following the actor.

        Args:
            observations: One observation or a batch of `n`, as the actor gets them.
            actions: An action for each observation, as you pass it to `env.step`.
            se: Whether to return the standard error too.

        Returns:
            A float, or an array `(n,)` for a batch. With `se=True`, a pair of those.
        """
        with self._asked():
            rows, single = self._rows(observations, actions)
            return _shaped(self._frozen.as_returns(rows.q(), self.gamma), single, se)

    def advantage(self, observations: Any, actions: Any, *, se: bool = False) -> Any:
        """Return `q − value`, which is positive if an action beats the actor's own.

        Args:
            observations: One observation or a batch of `n`, as the actor gets them.
            actions: An action for each observation, as you pass it to `env.step`.
            se: Whether to return the standard error too.

        Returns:
            A float, or an array `(n,)` for a batch. With `se=True`, a pair of those.
        """
        with self._asked():
            rows, single = self._rows(observations, actions)
            return _shaped(-self._frozen.require_scale() * rows.advantage(), single, se)

    def gradient(self, *, se: bool = False) -> Any:
        """Return the true policy gradient, which points towards higher returns.

        It is the mean of `∇log π·advantage` over the states that the actor meets in the long run.
        For an actor without noise, it is the mean of `∇π·∂q/∂action`.

        Args:
            se: Whether to return the standard error too.

        Returns:
            A list with a tensor for each of `actor.parameters()`, or in JAX a tree like `params`.
            For a Stable-Baselines3 model, the list follows `model.policy.parameters()`. A critic's
            parameters get zeros. With `se=True`, a pair of those.

        Raises:
            ValueError: If the actor cannot be differentiated, as after `argmax` or `sample()`.
        """
        with self._asked():
            samples = -self._frozen.require_scale() * self._gradient
            mean, error = map(self._frozen.tracer.shaped, mean_and_error(samples))
        return (mean, error) if flag("se", se) else mean

    def compare(
        self,
        observations: Any,
        actions: Any,
        *,
        values: Any = None,
        q: Any = None,
        advantages: Any = None,
        gradient: Any = None,
    ) -> dict[str, float]:
        """Measure how far a learner's estimates are from the truth.

        An *error* is the root mean square of the difference, divided by that of the truth. So 0 is
        right, and 1 is as bad as answering 0. For `value_error`, the mean is first subtracted from
        both sides.

        If the truth is sampled, at most 256 rows are used, and each figure comes with its standard
        error, such as `gap_se`. If `reward_scale` is `None`, the errors and the bias are left out,
        and values give `value_correlation` instead.

        Args:
            observations: A batch of observations, as the actor gets them.
            actions: An action for each observation, as you pass it to `env.step`.
            values: The critic's value for each row. It gives `value_error`. If `gamma < 1` and the
                rewards are not centred, it also gives `value_bias`, the mean of estimate − truth.
            q: The critic's Q-value for each row, in place of `values`. It gives the same figures.
            advantages: The estimated advantage for each row. It gives `advantage_error` and
                `advantage_correlation`.
            gradient: The estimated gradient, in the form of `gradient()`. If you have the gradient
                of a loss, negate it. It gives `gradient_error` and `gradient_cosine`, over the
                parameters that affect the action. Entries for the others, such as a critic's, may
                be `None`.

        Returns:
            A flat dict of floats, for any logger. Beside the figures above, it has the policy's
            `gap` and `gap_with_noise`, as `evaluate` gives them.
        """
        if values is not None and q is not None:
            raise ValueError("give values or q, not both, as each is reported as value_error")
        given = {"values": values, "q": q, "advantages": advantages}
        given = {name: each for name, each in given.items() if each is not None}
        check = EstimateCheck(self._frozen, self._values)
        with self._asked():
            check.add_rows(observations, actions, given, self._options.seed)
            if gradient is not None:
                learned = finite("the gradient", self._frozen.tracer.vector(gradient))
                check.add_gradient(learned, self._gradient)
            gaps, warnings = self._gaps
        if self.reward_scale is None and (given or gradient is not None):
            cause, way_out = self._frozen.unknown_scale()
            check.notes.append(f"{cause}. So the errors are left out; to get them, {way_out}")
        warn_all([*warnings, *check.notes])
        return gaps | check.figures

    @contextmanager
    def _asked(self) -> Iterator[None]:
        """Disturb nothing, and refuse if the copy of the actor has followed training."""
        with undisturbed():
            if not np.array_equal(self._witness, self._frozen.witness()):
                raise ValueError(
                    "the actor has changed since ground_truth, through something that cannot be "
                    "copied, such as a global of an imported module; call ground_truth again"
                )
            yield

    def _rows(self, observations: Any, actions: Any = None) -> tuple[RowValues, bool]:
        self._frozen.require_scale()  # first, as a ready id may also hide a part of the state
        raw, problems, single = self._frozen.states.find(observations)
        known_rows(problems, None)
        fractions = None if actions is None else fractions_of(self._frozen, raw, actions, single)
        return self._values._rows(raw, fractions), single

    @cached_property
    def _gradient(self) -> Samples:
        return cost_gradient(self._frozen, self._values, self._bonus_weight)

    @cached_property
    def _gaps(self) -> tuple[dict[str, float], list[str]]:
        return gap_figures(self._frozen.policy, self.scenario, self._options.rollouts)


def _shaped(samples: Samples, single: bool, se: bool) -> Any:
    mean, error = (float(each[0]) if single else each for each in mean_and_error(samples))
    return (mean, error) if flag("se", se) else mean


def ground_truth(
    actor: Any,
    env: Any,
    *,
    gamma: float = _GAMMA,
    deterministic: bool = False,
    params: Any = None,
    entropy_bonus: float = 0.0,
    rollouts: int = ROLLOUTS,
    seed: int = 0,
) -> GroundTruth:
    """Compute the true values, advantages and policy gradient of an actor, in the learner's units.

    Values are returns of the rewards that `env` gives, with its scaling but before `for_learning`
    centres them. They assume that the episode never ends. They are exact with one slot of waiting.
    They are sampled with longer waits, or if the actor draws its own noise from a global generator.

    Neither this call nor the result's methods change weights, `.grad`, training modes, normalisers
    or random state.

    Args:
        actor: A torch module or a method of one, a Stable-Baselines3 model, or a function. It must
            have no memory. If it explores, it should return its distribution.
        env: The environment that the actor learns on, with its wrappers, as for `as_policy`. Use
            `DeferredService-v0`: on a graded task like `DeferredService-basic-v0`, the result has
            no `reward_scale`.
        gamma: The learner's discount factor, from 0 to 1.
        deterministic: Pass `True` to take a Stable-Baselines3 model without its exploration noise.
            An actor that returns a distribution always keeps its noise.
        params: In JAX, the parameters of the function `actor(params, observations)`.
        entropy_bonus: The reward for each unit of the policy's entropy, like SAC's `ent_coef`. A
            value then includes the bonus of its own slot, and a Q-value only those of later slots.
        rollouts: The number of runs behind each sampled value, from 16 to 65,536. Four times as
            many halve the standard errors.
        seed: The seed of those runs.

    Returns:
        A `GroundTruth` for the actor as it is now.

    Example:
        >>> import gymnasium as gym
        >>> import numpy as np
        >>> import deferred_service as ds
        >>> def never_defer(observations):
        ...     return np.zeros((len(observations), 1))
        >>> truth = ds.ground_truth(never_defer, gym.make("DeferredService-v0"), gamma=0.9)
        >>> print(f"{truth.value(np.array([0.0, 2.0])):.2f}")
        -22.00
    """
    gave_gamma = gamma is not _GAMMA
    gamma, deterministic = number("gamma", gamma, 0, 1), flag("deterministic", deterministic)
    entropy_bonus = number("entropy_bonus", np.squeeze(to_numpy(entropy_bonus))[()], 0)
    rollouts, seed = checked_rollouts(rollouts), integer("seed", seed, 0)
    options = ValueOptions(gamma, deterministic, rollouts, seed)
    with undisturbed():
        frozen, warnings = freeze(actor, env, params, deterministic)
        if entropy_bonus and frozen.unit.scale is None:
            cause, way_out = frozen.unknown_scale()
            raise ValueError(f"entropy_bonus cannot be used, as {cause}; {way_out}")
        weight = entropy_bonus / (frozen.unit.scale or 1)
        values, more = _values_of(frozen, options, weight)
        witness = frozen.witness()
        more += _about_noise(frozen) + ([] if gave_gamma else _about_gamma(frozen, gamma))
    warn_all(warnings + more)
    return GroundTruth(
        scenario=frozen.scenario,
        gamma=gamma,
        method=values.method,
        reward_scale=frozen.unit.scale,
        _frozen=frozen,
        _values=values,
        _witness=witness,
        _bonus_weight=weight,
        _options=options,
    )


def _values_of(
    frozen: Frozen, options: ValueOptions, bonus_weight: float
) -> tuple[PolicyValues, list[str]]:
    """Return the values as costs, and their warnings. Noise of unknown distribution is sampled."""

    def bonus(raw: Floats32) -> Floats:
        entropy: Floats = frozen.tracer.entropy(frozen.view.see(raw.copy()), len(raw)).outputs
        return bonus_weight * entropy

    if bonus_weight:
        options = options._replace(bonus=bonus)
    try:
        return method_for(frozen.scenario).values(frozen.policy, options)
    except NotExact as error:
        reason = error.args[0]
    values, warnings = sampled_values(frozen.policy, frozen.scenario, options)
    return values, [*warnings, f"the truth is sampled, as {reason}"]


def _about_gamma(frozen: Frozen, default: float) -> list[str]:
    """Warn of a call that gave no `gamma`, and likely means the actor's own."""
    own = getattr(frozen.actor, "gamma", default)
    if not isinstance(own, float) or own == default:
        return []
    return [f"the truth is for gamma={default}, but the actor has gamma={own}; pass gamma={own}"]


def _about_noise(frozen: Frozen) -> list[str]:
    if not (frozen.deterministic and frozen.has_noise):
        return []
    return [
        "deterministic=True only affects a model's predict, so the truth has this actor's noise; "
        "for the truth without noise, let the actor return its mean"
    ]
