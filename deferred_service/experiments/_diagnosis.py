"""Why a learner falls short: what only ground truth can tell."""

from dataclasses import asdict
from typing import Any

import numpy as np

from deferred_service.baselines import OptimalPolicy
from deferred_service.baselines._solve import solve
from deferred_service.envs._as_policy import AdaptedPolicy
from deferred_service.evaluation._evaluate import Evaluation, evaluate, evaluate_quietly
from deferred_service.experiments._policy_lines import policy_lines
from deferred_service.model._law import law_of
from deferred_service.model._observation import observe
from deferred_service.model._policy import PolicyLike
from deferred_service.model._scenario import Scenario

_COLLAPSED = 0.05
PENDING_BINS = 20
_CRITIC_STATES = 200


def collapse(result: Evaluation, scenario: Scenario) -> str | None:
    """Say whether a policy defers, or serves at once, under 5 % of what the optimum does."""
    law, best = law_of(scenario), evaluate(OptimalPolicy(scenario), scenario).deferred
    demand = float(law.stationary @ law.p @ law.psi)
    if result.saving is not None and result.deferred < _COLLAPSED * best:
        return "never defers"
    return "defers everything" if demand - result.deferred < _COLLAPSED * (demand - best) else None


def collapse_note(policy: PolicyLike, scenario: Scenario) -> str | None:
    kind = collapse(evaluate(policy, scenario), scenario)
    return kind and (
        f"the agent has collapsed: it {kind}, or nearly. Past the edge of the action range there "
        "is no gradient; the tuned recipes, at their full budget, are made to avoid it"
    )


def diagnose(
    policy: PolicyLike, result: Evaluation, scenario: Scenario, gamma: float | None
) -> dict[str, Any]:
    """Return the diagnosis as plain JSON. `gamma` is the learner's discount factor, if known."""
    law = law_of(scenario)
    bins = np.minimum(result.pending / law.largest * PENDING_BINS, PENDING_BINS - 1).astype(np.intp)
    discounted = None if gamma is None else OptimalPolicy(scenario, gamma=gamma)
    return {
        "gamma": gamma,
        "discount_gap": discounted and evaluate_quietly(discounted, scenario)[0].gap,
        "collapse": collapse(result, scenario),
        "regret_by_pending": np.bincount(
            bins, result.regret.sum(axis=(0, 2)), PENDING_BINS
        ).tolist(),
        "regret_by_size": result.regret.sum(axis=(0, 1)).tolist(),
        "regret_by_phase": result.regret.sum(axis=(1, 2)).tolist(),
        "policy": [asdict(line) for line in policy_lines(policy, scenario)],
        "critic": None if gamma is None else _critic(policy, result, scenario, gamma),
    }


def _critic(
    policy: PolicyLike, result: Evaluation, scenario: Scenario, gamma: float
) -> dict[str, Any] | None:
    """Compare a Stable-Baselines3 Q-function's advantage with the true one for the same `gamma`.

    Both are measured from the optimal action, so constants cancel: the mean that was subtracted
    from the rewards, and most of SAC's entropy bonus.
    """
    if not isinstance(policy, AdaptedPolicy) or not hasattr(policy._actor, "critic"):
        return None
    from deferred_service.agents._critic import critic_costs

    law, solution = law_of(scenario), solve(scenario, gamma=gamma)
    # The states that carry the most demand, each with the same range of fractions.
    weight = (result.probability[:, :, None] * (law.p * law.psi)[:, None, :]).ravel()
    heaviest = np.argsort(-weight, kind="stable")[:_CRITIC_STATES]
    phase, point, size = np.unravel_index(heaviest, result.regret.shape)
    states = observe(result.pending[point], law.psi[size], phase, law.phases)
    fractions = np.linspace(0.02, 0.98, 25)
    tried = np.repeat(states, len(fractions), axis=0), np.tile(fractions, len(states))
    true = solution.advantage(*tried).reshape(len(states), -1)
    learned = critic_costs(policy, *tried).reshape(true.shape)
    learned -= critic_costs(policy, states, solution.policy(states)[:, 0])[:, None]
    size_of_truth = weight[heaviest] @ (true**2).mean(axis=1)
    if not size_of_truth:
        return None
    return {
        "error": float(
            np.sqrt(weight[heaviest] @ ((learned - true) ** 2).mean(axis=1) / size_of_truth)
        ),
        "state": states[0, :2].tolist(),
        "fractions": fractions.tolist(),
        "true": true[0].tolist(),
        "learned": learned[0].tolist(),
    }
