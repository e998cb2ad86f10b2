"""The exact score of a policy."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from deferred_service._support.checks import NumericalError
from deferred_service.baselines._closed_form import demand_moments
from deferred_service.baselines._solve import Solution, solve
from deferred_service.evaluation._stationary import Stationary, stationary
from deferred_service.model._answers import Answers
from deferred_service.model._law import Law, law_of
from deferred_service.model._policy import PolicyLike, clipping_doubts, is_clipped
from deferred_service.model._scenario_files import ScenarioLike
from deferred_service.model._types import Floats

_ROUGH = 1e-4  # of the cost


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What `evaluate` returns. Costs are long-run averages a slot, from an empty start."""

    cost: float
    optimal_cost: float
    gap: float  # cost / optimal_cost − 1, never clipped; 0 where both are 0
    error: float  # an estimate of the numerical error in cost
    saving: float | None  # share of the achievable saving: 0 never defers, 1 is optimal
    deferred: float  # the mean amount deferred a slot
    pending: Floats = field(repr=False, compare=False)  # (points,), increasing
    probability: Floats = field(repr=False, compare=False)  # (phases, points): the stationary law
    regret: Floats = field(repr=False, compare=False)  # (phases, points, sizes): sums to the excess


def evaluate(policy: PolicyLike, scenario: ScenarioLike) -> Evaluation:
    """Return a policy's long-run cost and its distance from the optimum, without sampling.

    `policy` has Stable-Baselines3's `predict`, or is a function from raw float32 observations
    `(n, k)` to fractions `(n,)` or `(n, 1)`. It must be deterministic and without memory; `rollout`
    takes the others. For an actor trained under `for_learning`, pass `as_policy(actor, env)`.
    """
    result, doubts = evaluate_quietly(policy, scenario)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return result


def evaluate_quietly(policy: PolicyLike, scenario: ScenarioLike) -> tuple[Evaluation, list[str]]:
    """Return `evaluate`'s result and the text of its warnings."""
    solution = solve(scenario)
    assert solution.cost is not None
    law = law_of(solution.scenario)
    answers = Answers(policy, law, law.p > 0)
    long_run = stationary(answers, law)
    visited = long_run.probability.any(axis=0)
    pending, probability = long_run.pending[visited], long_run.probability[:, visited]
    regret, clipped = _by_state(answers, law, solution, pending, probability)
    _cross_check(long_run, solution, float(regret.sum()))
    doubts = clipping_doubts(clipped)
    if long_run.error > _ROUGH * long_run.cost:
        doubts.append(
            f"the policy is so rough that its cost is known only to ±{long_run.error:.2g}"
        )
    result = Evaluation(
        cost=long_run.cost,
        optimal_cost=solution.cost,
        gap=gap_of(long_run.cost, solution.cost),
        error=long_run.error,
        saving=saving_of(long_run.cost, solution.cost, law),
        deferred=float(probability.sum(axis=0) @ pending),
        pending=pending,
        probability=probability,
        regret=regret,
    )
    return result, doubts


def gap_of(cost: float, optimal_cost: float) -> float:
    return cost / optimal_cost - 1 if optimal_cost else 0.0


def saving_of(cost: float, optimal_cost: float, law: Law) -> float | None:
    """Return the share of the achievable saving, or None if that is within rounding of nothing."""
    never = demand_moments(law)[0]
    achievable = never - optimal_cost
    return (never - cost) / achievable if achievable > 1e-5 * never else None


def _by_state(
    answers: Answers, law: Law, solution: Solution, pending: Floats, probability: Floats
) -> tuple[Floats, float]:
    """Return each state's probability times its advantage, and the share of clipped requests."""
    regret = np.zeros((*probability.shape, len(law.psi)))
    clipped = 0.0
    for phase in range(law.phases):
        pairs = answers.of_phase(phase)
        actions = answers.actions(pending, pairs).T  # a row a size keeps the lookups in order
        weight = np.outer(answers.p[pairs], probability[phase])
        advantage = solution._advantage(
            np.tile(pending, len(actions)),
            np.repeat(answers.demand[pairs], len(pending)),
            np.full(actions.size, phase),
            actions.clip(0, 1).ravel(),
        )
        regret[phase][:, answers.size[pairs]] = (weight * advantage.reshape(weight.shape)).T
        clipped += weight[is_clipped(actions)].sum()
    return regret, clipped and clipped / float(law.stationary @ law.p.sum(axis=1))


def _cross_check(long_run: Stationary, solution: Solution, regret: float) -> None:
    """The cost comes from slot costs alone, and the regret from the solver: they must agree."""
    assert solution.cost is not None
    slack = 2 * (long_run.error + long_run.blur) + solution.residual + 1e-7 * long_run.cost
    if not abs(long_run.cost - solution.cost - regret) <= slack:
        raise NumericalError(
            f"the policy's cost {long_run.cost:.9g} is not the optimum {solution.cost:.9g} plus "
            f"its mean advantage {regret:.9g}, so it cannot be trusted; use rollout"
        )
