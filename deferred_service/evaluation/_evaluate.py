"""The ways in. Each checks its arguments, asks the scenario's method and gives its warnings."""

from deferred_service._support import flag, integer, limits, number, warn_all
from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.evaluation._method import Method
from deferred_service.evaluation._policy_values import ROLLOUTS, PolicyValues, checked_rollouts
from deferred_service.evaluation._rollout import Rollout, simulate
from deferred_service.evaluation.exact import ExactMethod
from deferred_service.evaluation.sampled import SampledMethod
from deferred_service.model import ScenarioLike
from deferred_service.policies import MIXES_ROWS, PolicyLike
from deferred_service.solver import solver_for


def method_for(scenario: ScenarioLike) -> Method:
    """Return the scenario's method: exact with one slot of waiting, sampled with longer waits."""
    solver = solver_for(scenario)
    return SampledMethod(solver.scenario) if solver.sampled else ExactMethod(solver.scenario)


def evaluate(
    policy: PolicyLike,
    scenario: ScenarioLike,
    *,
    deterministic: bool = True,
    slots: int | None = None,
    seed: int = 0,
) -> Evaluation:
    """Return a policy's long-run cost and its distance from the optimum.

    `policy` has Stable-Baselines3's `predict`, or is a function from raw float32 observations
    `(n, k)` to fractions `(n, H)`; for `H = 1` also `(n,)`. For an actor trained under wrappers,
    pass `as_policy(actor, env)`.

    `deterministic=False` scores a Stable-Baselines3 model with the noise that it trains with.
    `NoisyPolicy`, and a function or module that returns a distribution of `torch.distributions` or
    a frozen one of `scipy.stats`, are always scored with their noise.

    With one slot of waiting nothing is sampled, and `slots` and `seed` have no effect. A policy
    with memory is refused; `rollout` takes those. A trap that takes over about 1e11 slots to reach
    is not seen, and `error` does not cover it.

    With longer waits the score is sampled, for any policy: read `gap_bounds` with the gap. `slots`
    is the size of the sample, over all runs; four times as many halve the sampling error. `seed`
    gives the arrivals and the policy's noise. What a policy does only after the end of these runs,
    or only in states that they never meet, is not seen.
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
    """Run any policy from an empty start, without resets.

    A single run sees the arrivals of `env.reset(seed=seed)`, and several runs those of the native
    vector environment. `seed` also gives the noise of `NoisyPolicy` and of returned distributions,
    but not what a policy draws itself. `deterministic` goes to `predict`; if false, the
    `action_noise` of a Stable-Baselines3 model is added too.

    With several runs, a copy of the policy is asked some more questions afterwards. There is a
    warning if its action for one run depends on the others.
    """
    method = method_for(scenario)
    result, warnings, player = simulate(method, policy, slots, seed, runs, deterministic)
    if player.mixes_runs(gently=True):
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
    """Return a policy's own `value`, `q` and `advantage`, as costs.

    With `gamma < 1` they are discounted sums. With `gamma = 1` they are relative values, and
    `q = slot cost − average cost + E[next value]`. `policy` and `deterministic` are as for
    `evaluate`, but the policy must have no memory.

    With one slot of waiting nothing is sampled, and discounted values are right to about
    `residual / (1 − gamma)`. With longer waits each is the mean of so many `rollouts` from `seed`,
    and `se=True` gives its standard error.
    """
    gamma, deterministic = number("gamma", gamma, 0, 1), flag("deterministic", deterministic)
    sample = checked_rollouts(rollouts), integer("seed", seed, 0)
    values, warnings = method_for(scenario).values(policy, gamma, deterministic, None, *sample)
    warn_all(warnings)
    return values
