"""What a scenario's method can do, and how it compares a cost with the optimum.

exact/ and sampled/ each have a method, and `method_for` chooses.
"""

from abc import ABC, abstractmethod

from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.evaluation._meter import Meter
from deferred_service.evaluation._policy_values import PolicyValues, ValueOptions
from deferred_service.model import ScenarioArrays, arrays_of
from deferred_service.policies import PolicyLike
from deferred_service.solver import Solution, Solver, demand_moments

Estimate = tuple[float, float]  # a value and its error

SUM_ROUNDING = 1e-12  # relative, of a closed form that sums over a distribution
_NOTHING_TO_SAVE = 1e-5  # of the cost of never deferring: a hundred times the solver's tolerance


class Method(Solver, ABC):
    """How one scenario is solved, and how its policies are scored.

    Scores carry the text of their warnings. The caller decides whether to give them.
    """

    @abstractmethod
    def evaluate(
        self,
        policy: PolicyLike,
        deterministic: bool = True,
        slots: int | None = None,
        seed: int = 0,
    ) -> Evaluation:
        """Score a policy as exactly as can be done. `slots` sizes the sample if all are sampled."""

    def score(
        self, policy: PolicyLike, deterministic: bool = True, slots: int | None = None
    ) -> Evaluation:
        """As `evaluate`, but sample a policy that has no exact score. Learners get this one."""
        return self.evaluate(policy, deterministic, slots)

    @abstractmethod
    def sample(self, policy: PolicyLike, deterministic: bool, slots: int, seed: int) -> Evaluation:
        """Score any policy by sampling, even one that has an exact score."""

    @abstractmethod
    def baselines(self) -> dict[str, Evaluation]:
        """Return the scores that stand beside every agent's."""

    @abstractmethod
    def meter(self) -> Meter:
        """Return a new meter of each slot's regret."""

    @abstractmethod
    def values(self, policy: PolicyLike, options: ValueOptions) -> tuple[PolicyValues, list[str]]:
        """Return a policy's own values, and the text of their warnings."""

    @abstractmethod
    def episode_cost(self, policy: PolicyLike, slots: int, deterministic: bool) -> Estimate:
        """Return the expected cost of an episode, and its error, for a policy without memory.

        It starts empty and never pays for what it leaves, so this is not `slots` times the average.
        """

    @abstractmethod
    def optimal_episode_cost(self, slots: int) -> Estimate:
        """Return `episode_cost` for the policy of `solve`."""


def gap_of(cost: float, optimal_cost: float) -> float:
    return cost / optimal_cost - 1 if optimal_cost else 0.0


def compared(
    cost: float, error: float, solution: Solution, within: tuple[float, float] | None = None
) -> Evaluation:
    """Return the figures of a cost beside the solution's.

    The bounds on the gap hold any certified optimum, and any cost `within` a range or its `error`.
    """
    assert solution.cost is not None
    assert solution.cost_bounds is not None
    (least, most), (low, high) = within or (cost - error, cost + error), solution.cost_bounds
    return Evaluation(
        cost=cost,
        optimal_cost=solution.cost,
        gap=gap_of(cost, solution.cost),
        error=error,
        saving=saving_of(cost, solution.cost, arrays_of(solution.scenario)),
        gap_bounds=(gap_of(least, high), gap_of(most, low)),
        method=solution.method,
    )


def saving_of(
    cost: float, optimal_cost: float, arrays: ScenarioArrays, doubt: float = 0.0
) -> float | None:
    """Return the share of the achievable saving, or None if that is within `doubt` of nothing."""
    never = demand_moments(arrays)[0]
    achievable = never - optimal_cost
    return (never - cost) / achievable if achievable > _NOTHING_TO_SAVE * never + doubt else None
