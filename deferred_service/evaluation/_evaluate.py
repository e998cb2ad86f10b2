"""The ways in. Each checks its arguments, asks the scenario's method and gives its warnings."""

from deferred_service._support import flag, integer, limits, number, warn_all
from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.evaluation._method import Method
from deferred_service.evaluation._policy_values import (
    ROLLOUTS,
    PolicyValues,
    ValueOptions,
    checked_rollouts,
)
from deferred_service.evaluation._sampler import Rollout, simulate
from deferred_service.evaluation.exact import ExactMethod
from deferred_service.evaluation.sampled import SampledMethod
from deferred_service.model import ScenarioLike
from deferred_service.policies import MIXES_ROWS, PolicyLike
from deferred_service.solver import Solver


def method_for(scenario: ScenarioLike) -> Method:
    """Return the scenario's method: exact with one slot of waiting, sampled with longer waits."""
    solver = Solver(scenario)
    return SampledMethod(solver.scenario) if solver.sampled else ExactMethod(solver.scenario)


def evaluate(
    policy: PolicyLike,
    scenario: ScenarioLike,
    *,
    deterministic: bool = True,
    slots: int | None = None,
    seed: int = 0,
) -> Evaluation:
    """Score a policy: find its long-run average cost, and its gap to the optimum.

    With one slot of waiting, the score is exact: nothing is sampled. The policy must have no
    memory, and any noise must have a known distribution. Use `rollout` to simulate other policies.
    If a policy gets stuck in some states only after about 1e11 slots, the score misses that.

    With longer waits, the score is sampled and the policy may have memory or noise. Read the gap
    together with `gap_bounds`. The score misses what a policy does only after the sampled runs
    end, or in states that they never reach.

    You get a warning if over a tenth of the actions are outside 0 to 1 and had to be clipped.

    Args:
        policy: An object with Stable-Baselines3's `predict`, or a function of raw float32
            observations `(n, k)`. The function returns the fractions to defer, or their
            distribution. Fractions have shape `(n, H)`, where `H` is the largest `max_wait`, and
            `(n,)` will do if that is 1. For an actor that was trained under wrappers, pass
            `as_policy(actor, env)`.
        scenario: A `Scenario`, the name of a built-in one, or the path of a TOML file.
        deterministic: Pass `False` to score a Stable-Baselines3 model with its exploration noise.
            A `NoisyPolicy`, and a policy that returns a distribution of `torch.distributions` or
            `scipy.stats`, are always scored with their noise.
        slots: With longer waits, the number of slots to sample over all runs. The default is at
            most 262,144. Four times as many halve the sampling error. However few you ask for, at
            least 32 short runs are played.
        seed: With longer waits, the seed of the arrivals and of the policy's noise.

    Returns:
        An `Evaluation` with the cost, the gap and their accuracy.

    Raises:
        NumericalError: If an exact score fails its cross-check against the solver, or the scenario
            is too large to compute it.

    Example:
        >>> import deferred_service as ds
        >>> def defer_a_quarter(observations):
        ...     return [0.25] * len(observations)
        >>> result = ds.evaluate(defer_a_quarter, "default")
        >>> print(f"cost {result.cost:.4f}, gap {result.gap:.2%}")
        cost 1.7500, gap 0.67%
    """
    method, deterministic = method_for(scenario), flag("deterministic", deterministic)
    slots = None if slots is None else integer("slots", slots, 1, limits.MAX_SLOTS)
    result = method.evaluate(policy, deterministic, slots, integer("seed", seed, 0))
    warn_all(result.warnings)
    return result


def rollout(
    policy: PolicyLike,
    scenario: ScenarioLike,
    *,
    slots: int = 10_000,
    seed: int = 0,
    runs: int | None = None,
    deterministic: bool = True,
) -> Rollout:
    """Simulate any policy, also one with memory or noise, from an empty start and without resets.

    You get a warning if many actions are clipped, as for `evaluate`. With several runs, you also
    get one if the action for one run depends on the other runs. That check calls a copy of the
    policy after the last slot.

    Args:
        policy: A policy, as for `evaluate`. The state that its `predict` returns is passed back in
            the next slot.
        scenario: A `Scenario`, the name of a built-in one, or the path of a TOML file.
        slots: The number of slots in each run. All runs together may have up to 1e8.
        seed: The seed of the arrivals. One run sees those of `env.reset(seed=seed)`, and several
            see those of `gym.make_vec`. It also seeds a `NoisyPolicy` and any distribution that the
            policy returns, but not the random numbers that a policy draws by itself.
        runs: The number of runs to play side by side. By default there is one, and the result has
            no axis for runs.
        deterministic: It is passed on to `predict`. If it is `False`, the `action_noise` of a
            Stable-Baselines3 model is added too.

    Returns:
        A `Rollout` with the cost and the regret of every slot.

    Example:
        >>> import deferred_service as ds
        >>> from deferred_service.baselines import ConstantPolicy
        >>> result = ds.rollout(ConstantPolicy(0), "default", slots=1_000, runs=50)
        >>> result.cost.shape
        (50, 1000)
        >>> print(f"{result.regret.mean():.1f}")  # the cost per slot above the optimum
        0.3
    """
    method = method_for(scenario)
    result, warnings, sampler = simulate(method, policy, slots, seed, runs, deterministic)
    if sampler.mixes_runs(gently=True):
        warnings.append(MIXES_ROWS)
    warn_all(warnings)
    return result


def policy_values(
    policy: PolicyLike,
    scenario: ScenarioLike,
    *,
    gamma: float = 0.99,
    deterministic: bool = True,
    rollouts: int = ROLLOUTS,
    seed: int = 0,
) -> PolicyValues:
    """Compute a policy's own state values, Q-values and advantages, as costs.

    They are exact with one slot of waiting, and sampled with longer waits. For values in the units
    of a learner's observations, actions and rewards, use `ground_truth`.

    Args:
        policy: A policy without memory, as for `evaluate`.
        scenario: A `Scenario`, the name of a built-in one, or the path of a TOML file.
        gamma: The discount factor, from 0 to 1. With 1 the values are relative, so that
            `q = slot cost − average cost + E[next value]`.
        deterministic: Pass `False` to include a Stable-Baselines3 model's exploration noise.
        rollouts: With longer waits, the number of runs that each value is the mean of. It must be
            from 16 to 65,536, and is rounded up to a multiple of 16.
        seed: With longer waits, the seed of those runs.

    Returns:
        A `PolicyValues` with the methods `value`, `q` and `advantage`.

    Example:
        >>> import deferred_service as ds
        >>> from deferred_service.baselines import ConstantPolicy
        >>> values = ds.policy_values(ConstantPolicy(0), "default", gamma=0.9)
        >>> print(f"{values.value([0, 2]):.2f}")  # nothing is pending, and a request of 2 arrives
        22.00
    """
    gamma, deterministic = number("gamma", gamma, 0, 1), flag("deterministic", deterministic)
    rollouts, seed = checked_rollouts(rollouts), integer("seed", seed, 0)
    options = ValueOptions(gamma, deterministic, rollouts, seed)
    values, warnings = method_for(scenario).values(policy, options)
    warn_all(warnings)
    return values
