"""The method for longer waits."""

from functools import lru_cache

import numpy as np

from deferred_service._support import integer, limits, seeded, student_mean, warn_all
from deferred_service.baselines import WAIT_BASELINES, baseline, fixed_action
from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.evaluation._meter import PriceMeter
from deferred_service.evaluation._method import Estimate, Method
from deferred_service.evaluation._policy_values import PolicyValues, ValueOptions
from deferred_service.evaluation._sampler import Sampler
from deferred_service.evaluation.sampled._scores import (
    fixed_score,
    sample_beside_reference,
    usual_slots,
)
from deferred_service.evaluation.sampled._values import sampled_values
from deferred_service.model import total
from deferred_service.policies import PolicyLike
from deferred_service.solver.waits import Reference, reference_for

_MORE = 4  # times a score's slots, for episodes: their noise grows with the cost, not the gap


class SampledMethod(Method):
    """It takes any policy. `slots` is the size of the sample, over all runs."""

    def evaluate(
        self,
        policy: PolicyLike,
        deterministic: bool = True,
        slots: int | None = None,
        seed: int = 0,
    ) -> Evaluation:
        seed, action = integer("seed", seed, 0), fixed_action(policy, self.arrays.layout.waits)
        if slots is None and action is not None:
            return fixed_score(policy, action, reference_for(self.scenario))
        return sample_beside_reference(policy, self.scenario, slots, seed, deterministic)

    def sample(self, policy: PolicyLike, deterministic: bool, slots: int, seed: int) -> Evaluation:
        slots = integer("slots", slots, 1, limits.MAX_SLOTS)
        return self.evaluate(policy, deterministic, slots, seed)

    def baselines(self) -> dict[str, Evaluation]:
        return dict(_baselines(reference_for(self.scenario)))

    def meter(self) -> PriceMeter:
        reference = reference_for(self.scenario)
        warn_all(reference.warnings)
        return PriceMeter(reference)

    def values(self, policy: PolicyLike, options: ValueOptions) -> tuple[PolicyValues, list[str]]:
        return sampled_values(policy, self.scenario, options)

    def episode_cost(self, policy: PolicyLike, slots: int, deterministic: bool) -> Estimate:
        """Sample episodes, and take most of the luck of arrivals out of their costs.

        An episode's sum of demand and of squared demand have known means. So the part of its cost
        that they explain, by least squares, can be subtracted.
        """
        arrays, runs = self.arrays, _MORE * usual_slots(policy, self.scenario) // slots
        sampler = Sampler(policy, arrays, runs, 0, deterministic)
        cost, luck = np.zeros(runs), np.zeros((runs, 2))
        means = arrays.stationary @ arrays.p @ (arrays.psi[:, None] / arrays.largest) ** [1, 2]
        with seeded(0):
            for _ in range(slots):
                demand = total(sampler.batch.state.demand)
                luck += (demand[:, None] / arrays.largest) ** [1, 2] - means
                cost += sampler.play()
        slopes = np.linalg.lstsq(luck - luck.mean(axis=0), cost - cost.mean(), rcond=1e-9)[0]
        mean = student_mean(cost - luck @ slopes)
        return mean.value, mean.error

    def optimal_episode_cost(self, slots: int) -> Estimate:
        return self.episode_cost(self.solve().policy, slots, deterministic=True)


@lru_cache(maxsize=16)  # by the reference, as a sweep may impose its own
def _baselines(reference: Reference) -> dict[str, Evaluation]:
    method = SampledMethod(reference.scenario)
    names = "optimal", *WAIT_BASELINES, "constant", "never"
    return {name: method.evaluate(baseline(name, method.scenario)) for name in names}
