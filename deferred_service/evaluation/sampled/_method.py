"""The method for longer waits."""

from functools import lru_cache

from deferred_service._support import integer, limits, warn_all
from deferred_service.baselines import WAIT_BASELINES, baseline, fixed_action
from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.evaluation._meter import PriceMeter
from deferred_service.evaluation._method import Estimate, Method
from deferred_service.evaluation._policy_values import Bonus, PolicyValues
from deferred_service.evaluation.sampled._episodes import sampled_episode_cost
from deferred_service.evaluation.sampled._estimate import fixed_score, sample_score
from deferred_service.evaluation.sampled._values import sampled_values
from deferred_service.policies import PolicyLike
from deferred_service.solver import SampledSolver
from deferred_service.solver.waits import Reference


class SampledMethod(SampledSolver, Method):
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
            return fixed_score(policy, action, self.reference())
        return sample_score(policy, self.scenario, slots, seed, deterministic)

    def sample(self, policy: PolicyLike, deterministic: bool, slots: int, seed: int) -> Evaluation:
        slots = integer("slots", slots, 1, limits.MAX_SLOTS)
        return self.evaluate(policy, deterministic, slots, seed)

    def baselines(self) -> dict[str, Evaluation]:
        return dict(_baselines(self.reference()))

    def meter(self) -> PriceMeter:
        reference = self.reference()
        warn_all(reference.warnings)
        return PriceMeter(reference)

    def values(
        self,
        policy: PolicyLike,
        gamma: float,
        deterministic: bool,
        bonus: Bonus | None,
        rollouts: int,
        seed: int,
    ) -> tuple[PolicyValues, list[str]]:
        return sampled_values(policy, self.scenario, gamma, deterministic, bonus, rollouts, seed)

    def episode_cost(self, policy: PolicyLike, slots: int, deterministic: bool) -> Estimate:
        return sampled_episode_cost(policy, self.scenario, slots, deterministic)

    def optimal_episode_cost(self, slots: int) -> Estimate:
        return self.episode_cost(self.solve().policy, slots, deterministic=True)


@lru_cache(maxsize=16)  # by the reference, as a sweep may impose its own
def _baselines(reference: Reference) -> dict[str, Evaluation]:
    method = SampledMethod(reference.scenario)
    names = "optimal", *WAIT_BASELINES, "constant", "never"
    return {name: method.evaluate(baseline(name, method.scenario)) for name in names}
