"""One slot under a policy that may have noise: its distribution by request, and what follows."""

from typing import Any

import numpy as np

from deferred_service.evaluation._policy_values import Bonus
from deferred_service.evaluation.exact._landing import interpolation, landing, nodes_of
from deferred_service.model import (
    Array,
    FlatState,
    Floats,
    Floats32,
    ScenarioArrays,
    example_observations,
)
from deferred_service.policies import (
    Distribution,
    FiniteDistribution,
    PolicyLike,
    ask_distribution,
    check_repeatable,
)

_ROUGH = 1e-6  # the tolerance of a mean that is only compared or drawn: far under either's slack
_WHOLE_RANGE = np.array([0.0, 1.0])


def has_noise(policy: PolicyLike, arrays: ScenarioArrays, deterministic: bool) -> bool:
    """Return whether the policy declares noise: by a distribution, or as a model that explores."""
    if not arrays.p.any():
        return False
    examples = example_observations(arrays, arrays.p > 0)
    return ask_distribution(policy, arrays.layout, examples, deterministic).noisy


def fraction_moments(distribution: Distribution) -> Floats:
    """Return the mean of the clipped fraction and of its square, `(n, 2)`."""
    nodes = nodes_of(_WHOLE_RANGE)
    return np.asarray(
        landing(distribution, 1.0, _WHOLE_RANGE, _ROUGH) @ np.column_stack([nodes, nodes**2])
    )


class Play:
    """A policy on a scenario, checked to have no memory and no noise beyond its distribution."""

    def __init__(
        self,
        policy: PolicyLike,
        arrays: ScenarioArrays,
        deterministic: bool,
        bonus: Bonus | None = None,
    ) -> None:
        self.policy, self.arrays, self.deterministic = policy, arrays, deterministic
        self._bonus = bonus
        check_repeatable(policy, arrays, arrays.p > 0, self.signature)

    def distribution_at(self, observations: Floats32) -> Distribution:
        return ask_distribution(self.policy, self.arrays.layout, observations, self.deterministic)

    def distribution(self, pending: Floats, demand: float, phase: int) -> Distribution:
        states = FlatState.every(pending, np.array([demand]), phase)
        return self.distribution_at(self.arrays.layout.observe(states))

    def bonus(self, states: FlatState) -> Floats:
        if self._bonus is None:
            return np.zeros(len(states.phase))
        return self._bonus(self.arrays.layout.observe(states))

    def signature(self, observations: Floats32) -> Floats:
        """Return a number an observation that moves with the fraction's mean and spread."""
        distribution = self.distribution_at(observations)
        if isinstance(distribution, FiniteDistribution) and not distribution.noisy:
            return distribution.actions.ravel()
        return np.asarray(fraction_moments(distribution).mean(axis=1))

    def slot(self, phase: int, pending: Floats, edges: Floats, gamma: float) -> tuple[Any, Floats]:
        """Return the landing `(n, nodes)` and the charge `(n,)`, as means over the requests.

        The charge is that of `_chain`, with the next slot's part discounted:
        `served² − x² + gamma·(1 + d)·u² − bonus`.
        """
        arrays, nodes = self.arrays, nodes_of(edges)
        block = interpolation(np.zeros((len(pending), 1)), edges, float(arrays.idle[phase]))
        demands, chances = np.r_[0, arrays.psi], np.r_[arrays.idle[phase], arrays.p[phase]]
        charge = np.zeros(len(pending))
        if self._bonus is not None:
            charge -= chances @ self.bonus(FlatState.every(pending, demands, phase)).reshape(
                len(demands), -1
            )
        for size in np.flatnonzero(arrays.p[phase]):
            demand, p = float(arrays.psi[size]), arrays.p[phase, size]
            lands = landing(self.distribution(pending, demand, phase), demand, edges)
            block = block + p * lands
            charge += p * added_service(lands, pending, demand, nodes)
        return block, charge + gamma * (1 + arrays.d) * (block @ nodes**2)


def added_service(lands: Any, pending: Array, demand: float, nodes: Floats) -> Floats:
    """Return `E[served² − x²] = E[s·(2x + s)]`, where `s = w − u` is served at once."""
    at_once = demand - nodes
    return np.asarray(2 * pending * (lands @ at_once) + lands @ at_once**2)
