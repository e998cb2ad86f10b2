"""A policy's own values, whether they are exact or sampled. exact/ and sampled/ each have a kind.

    Q(s, a) = the slot's cost + gamma·E[V(next state)]
    V(s)    = E[Q(s, the policy's a)] − bonus(s)

For `gamma = 1` the average cost is subtracted in each slot. The bonus is 0, but for the entropy
that `ground_truth` may count.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import flag, integer, warn_all
from deferred_service.envs.stacks import parts_of, takes_fractions
from deferred_service.model import Floats, Floats32, Scenario, arrays_of, as_values
from deferred_service.policies import PolicyLike, inner_policies, is_clipped

ROLLOUTS = 64  # for each row. The noise of an advantage is then about a fifth of their spread.
FOLDS = 16  # independent parts of a sample, at least: two standard errors then cover 94 %
_MOST_ROLLOUTS = 2**16

Bonus = Callable[[Floats32], Floats]  # what each of a batch of raw observations earns, as a cost
Samples = Floats  # (independent estimates, …). What is exact has just one.


class ValueOptions(NamedTuple):
    gamma: float
    deterministic: bool
    rollouts: int  # this and the seed are for values that are sampled
    seed: int
    bonus: Bonus | None = None


def checked_rollouts(rollouts: int) -> int:
    """Return them rounded up, so that they fill the folds evenly."""
    count = integer("rollouts", rollouts, FOLDS, _MOST_ROLLOUTS)
    return count + -count % FOLDS


def mean_and_error(samples: Samples) -> tuple[Floats, Floats]:
    """Return the mean of the estimates and its standard error, which is 0 for an exact one."""
    if len(samples) == 1:
        return samples[0], np.zeros_like(samples[0])
    return samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


class RowValues(Protocol):
    """The values of some observations and actions. Each is computed when it is asked for."""

    def value(self) -> Samples: ...

    def q(self) -> Samples: ...

    def advantage(self) -> Samples: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class PolicyValues(ABC):
    """A policy's values, as `policy_values` returns them. They are costs, so lower is better.

    The methods take raw observations and fractions, also for a policy from `as_policy`. They call
    the policy, and raise `ValueError` if it has been trained further in the meantime.

    Attributes:
        scenario: The `Scenario` that the values are for.
        gamma: The discount factor.
        method: `"exact"`, or `"rollout"` if the values are sampled. Exact values have a standard
            error of 0.
        residual: The largest error that was found in the Bellman equation, or NaN if the values
            are sampled. Discounted values are right to about `residual / (1 − gamma)`.

    Example:
        >>> import deferred_service as ds
        >>> from deferred_service.baselines import ConstantPolicy
        >>> values = ds.policy_values(ConstantPolicy(0), "default", gamma=0.9)
        >>> print(f"{values.advantage([0, 2], 0.25):.3f}")  # deferring a quarter beats never
        -0.400
    """

    scenario: Scenario
    gamma: float
    method: str
    residual: float
    _policy: PolicyLike = field(repr=False)

    def value(self, observation: ArrayLike, *, se: bool = False) -> Any:
        """Return the expected cost-to-go from an observation, under the policy.

        Args:
            observation: One raw observation, or a batch of `n`.
            se: Whether to return the standard error too.

        Returns:
            A float, or an array `(n,)` for a batch. With `se=True`, a pair of those.
        """
        return _shaped(self._rows(observation).value(), observation, se)

    def q(self, observation: ArrayLike, action: ArrayLike, *, se: bool = False) -> Any:
        """Return the expected cost-to-go of taking `action` now and then following the policy.

        Args:
            observation: One raw observation, or a batch of `n`.
            action: The fraction to defer, for each observation. With longer waits, it is a vector.
            se: Whether to return the standard error too.

        Returns:
            A float, or an array `(n,)` for a batch. With `se=True`, a pair of those.
        """
        rows = self._rows(observation, self._fractions(observation, action))
        return _shaped(rows.q(), observation, se)

    def advantage(self, observation: ArrayLike, action: ArrayLike, *, se: bool = False) -> Any:
        """Return `q − value`, which is negative only if `action` beats the policy's own.

        Args:
            observation: One raw observation, or a batch of `n`.
            action: The fraction to defer, for each observation. With longer waits, it is a vector.
            se: Whether to return the standard error too.

        Returns:
            A float, or an array `(n,)` for a batch. With `se=True`, a pair of those.
        """
        rows = self._rows(observation, self._fractions(observation, action))
        return _shaped(rows.advantage(), observation, se)

    @abstractmethod
    def _rows(self, observation: ArrayLike, fractions: Floats | None = None) -> RowValues:
        """For the package's own use. `fractions` are `(n, H)`, from 0 to 1."""

    def _fractions(self, observation: ArrayLike, action: ArrayLike) -> Floats:
        """An action beyond 0 or 1 is clipped. Behind `as_policy`, it is likely the learner's."""
        layout = arrays_of(self.scenario).layout
        count, given = len(layout.read_state(observation).phase), np.atleast_1d(action)
        one_vector = np.ndim(observation) == 1 == given.ndim and layout.waits > 1
        fractions = layout.read_fractions(given[None] if one_vector else given, count)
        views = [each.view for each in map(parts_of, inner_policies(self._policy)) if each]
        if (clipped := given[is_clipped(given)]).size and not all(map(takes_fractions, views)):
            text = (
                f"the action {clipped[0]:g} was clipped. These values take raw observations and "
                f"fractions from 0 to 1, and not the learner's own actions in "
                f"{views[0].action_space}; ground_truth takes those"
            )
            warn_all([text], stacklevel=3)
        return fractions


def _shaped(samples: Samples, observation: ArrayLike, se: bool) -> Any:
    mean, error = (as_values(each, observation) for each in mean_and_error(samples))
    return (mean, error) if flag("se", se) else mean
