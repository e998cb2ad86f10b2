"""`evaluate`: exact with one slot of waiting, and sampled with longer waits."""

from deferred_service._support import flag, integer, limits, warn_all
from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.evaluation.exact import evaluate_quietly
from deferred_service.evaluation.sampled import sample_score
from deferred_service.model import ScenarioLike, load_scenario, one_slot
from deferred_service.policies import PolicyLike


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
    scenario, deterministic = load_scenario(scenario), flag("deterministic", deterministic)
    slots = None if slots is None else integer("slots", slots, 1, limits.MAX_SLOTS)
    seed = integer("seed", seed, 0)
    if one_slot(scenario):
        result, warnings = evaluate_quietly(policy, scenario, deterministic)
    else:
        sampled = sample_score(policy, scenario, slots, seed, deterministic)
        result, warnings = sampled.evaluation, sampled.warnings
    warn_all(warnings)
    return result
