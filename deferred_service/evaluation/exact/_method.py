"""The method for one slot of waiting."""

from contextlib import suppress
from dataclasses import replace

from deferred_service._support import MAX_SEED, integer, seeded, student_mean, warn_all
from deferred_service.baselines import NamedAdaptive, NamedPlugIn, baseline, expected_plug_in_cost
from deferred_service.evaluation import _budget as budget
from deferred_service.evaluation._evaluation import Evaluation, sampled_note
from deferred_service.evaluation._meter import AdvantageMeter
from deferred_service.evaluation._method import SUM_ROUNDING, Estimate, Method, compared
from deferred_service.evaluation._policy_values import PolicyValues, ValueOptions
from deferred_service.evaluation._sampler import simulate
from deferred_service.evaluation.exact._costs import (
    exact_score,
    expected_episode_cost,
    optimal_episode_cost,
)
from deferred_service.evaluation.exact._kernel import Kernel, has_noise
from deferred_service.evaluation.exact._values import exact_values
from deferred_service.evaluation.sampled import sample_beside_optimum
from deferred_service.policies import MIXES_ROWS, NotExact, PolicyLike, has_modes

_RUNS = 10  # of `sample`


class ExactMethod(Method):
    """It refuses a policy with memory, or with noise of unknown distribution. `sample` takes it."""

    def evaluate(
        self,
        policy: PolicyLike,
        deterministic: bool = True,
        slots: int | None = None,
        seed: int = 0,
    ) -> Evaluation:
        """Of the policies with memory, only the commands' own baselines are scored unasked."""
        if isinstance(policy, NamedPlugIn) and self._plug_in_is_exact:
            return self._plug_in_expectation(policy.samples)
        if isinstance(policy, NamedPlugIn | NamedAdaptive):
            return self.sample(policy, deterministic, budget.BASELINE_SLOTS, seed)
        return exact_score(policy, self.solve(), deterministic)

    def score(
        self, policy: PolicyLike, deterministic: bool = True, slots: int | None = None
    ) -> Evaluation:
        with suppress(NotExact):
            return self.evaluate(policy, deterministic)
        return sample_beside_optimum(policy, self.solve(), slots, deterministic)

    def sample(self, policy: PolicyLike, deterministic: bool, slots: int, seed: int) -> Evaluation:
        """Add to the optimum the mean regret of a rollout, whose runs have `slots` each.

        Unlike in `score`, no warm-up is left out: a policy that learns pays for that.
        """
        with seeded(integer("seed", seed, 0) % (MAX_SEED + 1)):  # for the noise that a policy draws
            runs, warnings, sampler = simulate(self, policy, slots, seed, _RUNS, deterministic)
            if sampler.mixes_runs():
                raise ValueError(MIXES_ROWS)
            noisy = not deterministic and has_modes(policy)
            with suppress(NotExact):
                noisy = noisy or has_noise(policy, self.arrays, deterministic)
        regret, solution = student_mean(runs.regret.mean(axis=1)), self.solve()
        assert solution.cost is not None
        cost = solution.cost + regret.value
        return replace(
            compared(cost, regret.error, solution, (cost - regret.margin, cost + regret.margin)),
            method="rollout",
            noisy=noisy,
            note=sampled_note(_RUNS, slots, noisy),
            warnings=tuple(warnings),
        )

    def baselines(self) -> dict[str, Evaluation]:
        """Return only those whose score is exact."""
        plug_in = ["plug-in"] if self._plug_in_is_exact else []
        names = "optimal", "nash", *plug_in, "constant", "never"
        scores = {name: self.evaluate(baseline(name, self.scenario)) for name in names}
        warn_all(text for each in scores.values() for text in each.warnings)
        return scores

    def meter(self) -> AdvantageMeter:
        return AdvantageMeter(self.solve())

    def values(self, policy: PolicyLike, options: ValueOptions) -> tuple[PolicyValues, list[str]]:
        return exact_values(policy, self.scenario, options)

    def episode_cost(self, policy: PolicyLike, slots: int, deterministic: bool) -> Estimate:
        return expected_episode_cost(Kernel(policy, self.arrays, deterministic), slots)

    def optimal_episode_cost(self, slots: int) -> Estimate:
        return optimal_episode_cost(self.solve(), slots)

    @property
    def _plug_in_is_exact(self) -> bool:
        """With several sizes its cost is a multinomial sum of solves, which is out of reach."""
        return self.arrays.p.size == 1

    def _plug_in_expectation(self, samples: int) -> Evaluation:
        arrays = self.arrays
        cost = expected_plug_in_cost(arrays.largest, arrays.p.item(), arrays.d, samples)
        result = compared(cost, SUM_ROUNDING * cost, self.solve())
        return replace(result, note=f"expected, after {samples} slots")
