"""Why a learner falls short: what only ground truth can tell."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from deferred_service.baselines import OptimalPolicy
from deferred_service.baselines._solve import solve
from deferred_service.envs._as_policy import AdaptedPolicy
from deferred_service.evaluation._evaluate import Evaluation, evaluate, evaluate_quietly
from deferred_service.experiments._policy_lines import Line, policy_lines
from deferred_service.model._law import law_of
from deferred_service.model._observation import observe
from deferred_service.model._policy import PolicyLike
from deferred_service.model._scenario import Scenario

_COLLAPSED = 0.05
PENDING_BINS = 20
_CRITIC_STATES = 200


@dataclass(frozen=True)
class Critic:
    """A Q-function's advantage beside the true one."""

    error: float  # root mean square over states and actions, as a share of the truth's
    state: list[float]  # pending and demand, in the state that carries the most demand
    fractions: list[float]
    true: list[float]  # the advantages of those fractions in that state
    learned: list[float]


@dataclass(frozen=True)
class Diagnosis:
    gamma: float | None  # the learner's discount factor, if known
    discount_gap: float | None  # the gap of the exact optimum for that gamma
    collapse: str | None
    regret_by_pending: list[float]  # in equal bins from 0 to the largest size
    regret_by_size: list[float]
    regret_by_phase: list[float]
    policy: list[Line]
    critic: Critic | None

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        policy = [Line(**line) for line in values["policy"]]
        critic = values["critic"] and Critic(**values["critic"])
        return cls(**{**values, "policy": policy, "critic": critic})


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
) -> Diagnosis:
    share = result.pending / max(scenario.psi)
    bins = np.minimum(share * PENDING_BINS, PENDING_BINS - 1).astype(np.intp)
    discount_gap = critic = None
    if gamma is not None:
        discount_gap = evaluate_quietly(OptimalPolicy(scenario, gamma=gamma), scenario)[0].gap
        critic = _critic(policy, result, scenario, gamma)
    return Diagnosis(
        gamma,
        discount_gap,
        collapse(result, scenario),
        np.bincount(bins, result.regret.sum(axis=(0, 2)), PENDING_BINS).tolist(),
        result.regret.sum(axis=(0, 1)).tolist(),
        result.regret.sum(axis=(1, 2)).tolist(),
        policy_lines(policy, scenario),
        critic,
    )


def _critic(
    policy: PolicyLike, result: Evaluation, scenario: Scenario, gamma: float
) -> Critic | None:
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
    error = np.sqrt(weight[heaviest] @ ((learned - true) ** 2).mean(axis=1) / size_of_truth)
    return Critic(
        float(error), *(row.tolist() for row in (states[0, :2], fractions, true[0], learned[0]))
    )
