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
from deferred_service.envs import States
from deferred_service.evaluation._evaluate import method_for
from deferred_service.evaluation._policy_values import (
    ROLLOUTS,
    PolicyValues,
    Rows,
    Samples,
    checked_rollouts,
    mean_and_error,
)
from deferred_service.evaluation.exact import ExactValues
from deferred_service.evaluation.sampled import SampledValues, sampled_values
from deferred_service.evaluation.truth._comparison import Comparison
from deferred_service.evaluation.truth._doubts import about_gamma, about_noise
from deferred_service.evaluation.truth._exact_gradient import exact_gradient
from deferred_service.evaluation.truth._figures import Pair
from deferred_service.evaluation.truth._frozen import Frozen, freeze, undisturbed
from deferred_service.evaluation.truth._gaps import gap_figures
from deferred_service.evaluation.truth._inputs import finite, fractions_of, known_rows
from deferred_service.evaluation.truth._sampled_gradient import sampled_gradient
from deferred_service.evaluation.truth._slopes import Chain
from deferred_service.model import Floats, Floats32, Scenario
from deferred_service.policies import NotExact, to_numpy

_GAMMA = 0.99  # this very object shows that a call gave none
_UNKNOWN_SCALE = (
    "this environment's rewards are no fixed multiple of the cost, as when a wrapper clips, delays "
    "or shakes them, or each copy has a normaliser of its own"
)
_WAY_OUT = "pass the environment without that wrapper, or the one copy that you mean"


@dataclass(frozen=True, eq=False, kw_only=True)
class GroundTruth:
    """What `ground_truth` returns. All is in the learner's units, and more is better.

    The methods take one observation or a batch, as arrays or tensors. With `se=True` they return
    their result with its standard error, which is 0 unless `method` is "rollout".
    """

    scenario: Scenario
    gamma: float
    method: str  # "exact", or "rollout" if values and gradients are sampled
    reward_scale: float | None  # the reward that a unit of cost loses; None if it is not known
    _frozen: Frozen = field(repr=False)
    _values: PolicyValues = field(repr=False)
    _witness: Floats = field(repr=False)
    _bonus_weight: float = field(repr=False)  # the cost that a unit of entropy saves
    _rollouts: int = field(repr=False)
    _seed: int = field(repr=False)

    def value(self, observations: Any, *, se: bool = False) -> Any:
        """Return the expected return from each observation."""
        with self._asked():
            rows, single = self._rows(observations)
            return _shaped(self._as_returns(rows.value()), single, se)

    def q(self, observations: Any, actions: Any, *, se: bool = False) -> Any:
        """Return the expected return of taking each action, and following the actor afterwards."""
        with self._asked():
            rows, single = self._rows(observations, actions)
            return _shaped(self._as_returns(rows.q()), single, se)

    def advantage(self, observations: Any, actions: Any, *, se: bool = False) -> Any:
        """Return `q − value`."""
        with self._asked():
            rows, single = self._rows(observations, actions)
            return _shaped(-self._scale * rows.advantage(), single, se)

    def gradient(self, *, se: bool = False) -> Any:
        """Return the policy gradient, which points uphill: the mean of `∇log π·advantage` a slot.

        It is a list with a tensor for each of `actor.parameters()`, or a tree like `params`. For a
        Stable-Baselines3 model, those are `model.policy.parameters()`. A critic's get zeros.
        """
        with self._asked():
            samples = -self._scale * self._gradient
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
        """Return how far the learner's numbers are from the truth, as a flat dict for any logger.

        It has `gap` and `gap_with_noise`, as `evaluate` gives them, and for what is handed over:

        - `values`, or a critic's `q` instead: `value_error`, and `value_bias` unless the rewards
          are centred or `gamma` is 1;
        - `advantages`: `advantage_error` and `advantage_correlation`;
        - `gradient`, uphill and in the form of `gradient()`: `gradient_error` and
          `gradient_cosine`, over the parameters that move the action.

        An error is the root mean square of the difference over that of the truth; for values, both
        are taken less their mean. The bias is the mean difference, in units of return. A sampled
        figure comes with a `…_se`, and uses up to 256 of the rows. If the rewards' scale is not
        known, there are only gaps, the cosine and correlations, among them `value_correlation`.
        """
        if values is not None and q is not None:
            raise ValueError("give values or q, not both: either gives value_error")
        notes: list[str] = []
        parts = self._frozen, self._values, lambda: self._states, self._as_returns
        comparison = Comparison(*parts, self.gamma, self._seed)
        with self._asked():
            pairs = comparison.row_pairs(observations, actions, values, q, advantages, notes)
            if gradient is not None:
                tracer = self._frozen.tracer
                learned = finite("the gradient", tracer.vector(gradient))[tracer.moving]
                truth = -(self.reward_scale or 1) * self._gradient[:, tracer.moving]
                pairs["gradient"] = Pair(learned, truth), None
            figures, warnings = dict(self._gaps[0]), self._gaps[1]
        for name, (pair, groups) in pairs.items():
            figures |= comparison.figures(name, pair, groups, notes)
        if pairs and self.reward_scale is None:
            notes.append(f"{_UNKNOWN_SCALE}, so errors are left out; for those, {_WAY_OUT}")
        warn_all([*warnings, *notes])
        return figures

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

    @property
    def _scale(self) -> float:
        if self.reward_scale is None:
            raise ValueError(f"{_UNKNOWN_SCALE}; {_WAY_OUT}. compare gives what needs no scale")
        return self.reward_scale

    def _as_returns(self, costs: Samples) -> Samples:
        shifts = self._frozen.unit.shift / (1 - self.gamma) if self.gamma < 1 else 0.0
        return shifts - self._scale * costs

    @cached_property
    def _states(self) -> States:
        return States(self._frozen.view, self._frozen.arrays)

    def _rows(self, observations: Any, actions: Any = None) -> tuple[Rows, bool]:
        raw, problems, single = self._states.find(observations)
        known_rows(problems, None)
        fractions = None if actions is None else fractions_of(self._frozen, raw, actions, single)
        return self._values._rows(raw, fractions), single

    @cached_property
    def _gradient(self) -> Samples:
        """Return that of the cost."""
        chain = Chain(self._frozen, lambda: self._states)
        if isinstance(self._values, ExactValues):
            return exact_gradient(chain, self._values.future, self._bonus_weight)[None]
        assert isinstance(self._values, SampledValues)
        return sampled_gradient(chain, self._values, self._bonus_weight)

    @cached_property
    def _gaps(self) -> tuple[dict[str, float], list[str]]:
        return gap_figures(self._frozen.policy, self.scenario, self._rollouts)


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
    """Return the true values, advantages and gradient of `actor`, as it is now, on `env`.

    `actor` and `env` are as for `as_policy`, and the actor has no memory. In JAX, pass the function
    `actor(params, observations)` and its `params`. Nothing is changed by this call or by the
    result's methods: no weights, `.grad`, modes, normaliser or random state.

    Everything is in the learner's units: its observations, its actions, and returns of its rewards
    without an end of the episode. Rewards count as scaled, but not as centred. `deterministic=True`
    takes a Stable-Baselines3 model without its noise; a returned distribution always counts.
    `entropy_bonus` is the reward for each unit of the policy's entropy, as SAC's `ent_coef`.
    A value then includes its own slot's bonus, and a Q-value only those of later slots.

    With one slot of waiting nothing is sampled. With longer waits everything is, from `seed`, and
    four times the `rollouts` halve the standard errors.
    """
    gave_gamma = gamma is not _GAMMA
    gamma, deterministic = number("gamma", gamma, 0, 1), flag("deterministic", deterministic)
    entropy_bonus = number("entropy_bonus", np.squeeze(to_numpy(entropy_bonus))[()], 0)
    rollouts, seed = checked_rollouts(rollouts), integer("seed", seed, 0)
    with undisturbed():
        frozen, warnings = freeze(actor, env, params, deterministic)
        if entropy_bonus and frozen.unit.scale is None:
            raise ValueError(f"a bonus cannot be weighed, as {_UNKNOWN_SCALE}; {_WAY_OUT}")
        weight = entropy_bonus / (frozen.unit.scale or 1)
        values, more = _values_of(frozen, gamma, weight, rollouts, seed)
        witness = frozen.witness()
        more += about_noise(frozen) + ([] if gave_gamma else about_gamma(frozen, gamma))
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
        _rollouts=rollouts,
        _seed=seed,
    )


def _values_of(
    frozen: Frozen, gamma: float, bonus_weight: float, rollouts: int, seed: int
) -> tuple[PolicyValues, list[str]]:
    """Return the values as costs, and their warnings. Noise without a known law is sampled."""

    def bonus(raw: Floats32) -> Floats:
        entropy: Floats = frozen.tracer.entropy(frozen.view.see(raw.copy()), len(raw)).outputs
        return bonus_weight * entropy

    asked = gamma, frozen.deterministic, bonus if bonus_weight else None, rollouts, seed
    try:
        return method_for(frozen.scenario).values(frozen.policy, *asked)
    except NotExact as error:
        reason = error.args[0]
    values, warnings = sampled_values(frozen.policy, frozen.scenario, *asked)
    return values, [*warnings, f"the truth is sampled, as {reason}"]
