"""Why a learner falls short: what only ground truth can tell."""

from dataclasses import dataclass

import numpy as np

from deferred_service.baselines import OptimalPolicy
from deferred_service.evaluation._evaluate import evaluate, method_for
from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.evaluation._policy_lines import Line, policy_lines
from deferred_service.model import Scenario, arrays_of
from deferred_service.policies import PolicyLike

_COLLAPSED = 0.05  # of the optimum's amount; healthy learners are far above it
PENDING_BINS = 20


@dataclass(frozen=True)
class Critic:
    """A critic beside the truth, as sweeps of earlier releases stored it. New runs log theirs."""

    error: float  # root mean square over what was tried, as a share of the truth's
    state: list[float]  # pending and demand, in the state that carries the most demand
    fractions: list[float]  # those tried in that state; none for a V-function
    true: list[float]  # for each of `fractions`, or else of `pending`
    learned: list[float]
    pending: list[float] | None = None  # for a V-function: the values tried with that demand
    own: bool = False  # false in sweeps of format 1, whose truth is the optimum's values


@dataclass(frozen=True)
class Diagnosis:
    gamma: float | None  # the learner's discount factor, if known
    discount_gap: float | None  # the gap of the exact optimum for that gamma
    collapse: str | None
    regret_by_pending: list[float]  # in equal bins from 0 to the largest size
    regret_by_size: list[float]
    regret_by_phase: list[float]
    policy: list[Line]
    critic: Critic | None = None
    no_critic: str = ""  # why a critic that the learner has was not compared


def collapse(result: Evaluation, scenario: Scenario) -> str | None:
    """Say whether a policy defers, or serves at once, under 5 % of what the optimum does."""
    arrays, best = arrays_of(scenario), evaluate(OptimalPolicy(scenario), scenario).deferred
    demand = float(arrays.stationary @ arrays.p @ arrays.psi)
    if result.saving is not None and result.deferred < _COLLAPSED * best:
        return "never defers"
    return "defers everything" if demand - result.deferred < _COLLAPSED * (demand - best) else None


def collapse_note(result: Evaluation, scenario: Scenario) -> str | None:
    kind = collapse(result, scenario) if result.pending.size else None
    return kind and (
        f"the agent has collapsed: it {kind}, or nearly so. Actions beyond the edge of the action "
        "range are clipped, and give no gradient to bring it back. The tuned recipes are made to "
        "avoid this, given their full number of steps"
    )


def diagnose(
    policy: PolicyLike, result: Evaluation, scenario: Scenario, gamma: float | None
) -> Diagnosis | None:
    """Return why a policy has its score, or None if the method gave no regret by state."""
    if not result.pending.size:
        return None
    share = result.pending / max(scenario.psi)
    bins = np.minimum(share * PENDING_BINS, PENDING_BINS - 1).astype(np.intp)
    discount_gap = None
    if gamma is not None:
        discount_gap = method_for(scenario).evaluate(OptimalPolicy(scenario, gamma=gamma)).gap
    return Diagnosis(
        gamma=gamma,
        discount_gap=discount_gap,
        collapse=collapse(result, scenario),
        regret_by_pending=np.bincount(bins, result.regret.sum(axis=(0, 2)), PENDING_BINS).tolist(),
        regret_by_size=result.regret.sum(axis=(0, 1)).tolist(),
        regret_by_phase=result.regret.sum(axis=(1, 2)).tolist(),
        policy=policy_lines(policy, scenario),
    )
