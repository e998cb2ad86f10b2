"""What a scenario's method can do. exact/ and sampled/ each have one, and `method_for` chooses."""

from abc import abstractmethod

from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.evaluation._meter import Meter
from deferred_service.evaluation._policy_values import Bonus, PolicyValues
from deferred_service.policies import PolicyLike
from deferred_service.solver import Solver

Estimate = tuple[float, float]  # a value and its error

SUM_ROUNDING = 1e-12  # relative, of a closed form that sums over a distribution


class Method(Solver):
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
    def values(
        self,
        policy: PolicyLike,
        gamma: float,
        deterministic: bool,
        bonus: Bonus | None,
        rollouts: int,
        seed: int,
    ) -> tuple[PolicyValues, list[str]]:
        """Return a policy's own values, and their warnings. The last two size and seed a sample."""

    @abstractmethod
    def episode_cost(self, policy: PolicyLike, slots: int, deterministic: bool) -> Estimate:
        """Return the expected cost of an episode, and its error, for a policy without memory.

        It starts empty and never pays for what it leaves, so this is not `slots` times the average.
        """

    @abstractmethod
    def optimal_episode_cost(self, slots: int) -> Estimate:
        """Return `episode_cost` for the policy of `solve`."""
