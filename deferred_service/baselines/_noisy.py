"""Any policy, with Gaussian noise on its fraction."""

import numpy as np

from deferred_service._support import number
from deferred_service.model import ONE_PHASE, Floats, Layout, as_numbers, one_wait
from deferred_service.policies import (
    Answer,
    Distribution,
    FiniteDistribution,
    NotExact,
    PolicyLike,
    Question,
    WrappedPolicy,
    distribution_of,
    draw,
    noise_on,
)

_LARGEST_STD = 100  # noise beyond it is a coin between 0 and 1


def _any_fractions(actions: object, count: int) -> Floats:
    """Read actions of any length, for a direct call, which names no scenario."""
    given = as_numbers(actions)
    waits = given.shape[1] if given is not None and given.ndim == 2 else 1
    return Layout(1, [max(waits, 1)]).read_actions(actions, count)


class NoisyPolicy(WrappedPolicy):
    """Any policy, with Gaussian noise added to its fraction.

    It plays `clip(fraction + std·N, 0, 1)`, where `N` is standard normal. With longer waits, each
    fraction gets noise of its own. It is always scored with its noise. `rollout` draws the noise
    from its seed, and a direct call draws it from NumPy's global generator.

    Args:
        policy: A policy, as for `evaluate`.
        std: The standard deviation of the noise, from 0 to 100.

    Example:
        >>> import deferred_service as ds
        >>> from deferred_service.baselines import NoisyPolicy, OptimalPolicy
        >>> noisy = NoisyPolicy(OptimalPolicy("default"), std=0.1)
        >>> print(f"{ds.evaluate(noisy, 'default').gap:.1%}")
        3.2%
    """

    def __init__(self, policy: PolicyLike, std: float) -> None:
        self._actor, self._std = policy, number("std", std, 0, _LARGEST_STD)

    def _draw(self, question: Question) -> Answer:
        read = question.layout.read_actions if question.layout else _any_fractions
        actions, state, _ = draw(self._actor, question, read)
        noise = (question.generator or np.random).normal(0, self._std, actions.shape)
        return Answer((actions.clip(0, 1) + noise).clip(0, 1), state, drawn=True)

    def _distribution(self, question: Question) -> Distribution:
        distribution = distribution_of(self._actor, question, ONE_PHASE.read_actions)
        if not self._std:
            return distribution
        if not isinstance(distribution, FiniteDistribution):
            raise NotExact("the policy has one continuous noise on top of another")
        return noise_on(one_wait(distribution.actions), distribution.p, self._std)
