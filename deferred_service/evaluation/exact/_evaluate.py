"""The exact score of a policy."""

from dataclasses import replace

import numpy as np

from deferred_service._support import NumericalError
from deferred_service.baselines import note_on
from deferred_service.envs import prepare
from deferred_service.evaluation._evaluation import WITH_NOISE, Evaluation
from deferred_service.evaluation._gap import compared
from deferred_service.evaluation.exact._noisy import noisy_long_run
from deferred_service.evaluation.exact._play import Play, has_noise
from deferred_service.evaluation.exact._stationary import Stationary, stationary
from deferred_service.model import FlatState, Floats, ScenarioArrays, arrays_of
from deferred_service.policies import ActionTable, PolicyLike, clipping_warnings, is_clipped
from deferred_service.solver import Solution, advantages

_WIDE_ERROR = 1e-4  # of the cost: it reaches the second decimal of a gap in per cent
_FLOAT32 = 1e-7  # of the cost: the regret is summed over pending values rounded to float32


def exact_score(policy: PolicyLike, solution: Solution, deterministic: bool) -> Evaluation:
    """Return the score of a policy without memory, from the long run of its Markov chain."""
    arrays, warnings = arrays_of(solution.scenario), prepare(policy, solution.scenario)
    if noisy := has_noise(policy, arrays, deterministic):
        long_run, regret, clipped = noisy_long_run(Play(policy, arrays, deterministic), solution)
        pending, probability = long_run.pending, long_run.probability
    else:
        table = ActionTable(policy, arrays, arrays.p > 0, deterministic)
        long_run = stationary(table, arrays)
        visited = long_run.probability.any(axis=0)
        pending, probability = long_run.pending[visited], long_run.probability[:, visited]
        regret, clipped = _by_state(table, arrays, solution, pending, probability)
    _cross_check(long_run, solution, float(regret.sum()))
    deferred = float(probability.sum(axis=0) @ pending)
    if noisy:
        probability, regret = _without_negatives(probability, 1), _without_negatives(regret, None)
    return replace(
        compared(long_run.cost, long_run.error, solution),
        deferred=deferred,
        noisy=noisy,
        pending=pending,
        probability=probability,
        regret=regret,
        note=WITH_NOISE if noisy else note_on(policy),
        warnings=(*warnings, *clipping_warnings(clipped), *_accuracy_warnings(long_run)),
    )


def _without_negatives(weights: Floats, axis: int | None) -> Floats:
    """Drop the negative weights that parabolas give beside a narrow peak, and keep the sums."""
    kept = weights.clip(min=0)
    total, left = weights.sum(axis, keepdims=True).clip(min=0), kept.sum(axis, keepdims=True)
    return np.asarray(kept * total / np.where(left > 0, left, 1))


def _accuracy_warnings(long_run: Stationary) -> list[str]:
    """Warn of a wide numerical error, with its cause."""
    if long_run.error <= _WIDE_ERROR * long_run.cost:
        return []
    if long_run.cramped:
        return [
            f"the scenario is so large that the grid stops at {len(long_run.pending):,} pending "
            f"values, so the policy's cost is known only to ±{long_run.error:.2g}; use fewer sizes "
            "or phases, or rollout"
        ]
    return [
        "the policy is so rough (it has many jumps or steep parts) that its cost is known only to "
        f"±{long_run.error:.2g}"
    ]


def _by_state(
    table: ActionTable,
    arrays: ScenarioArrays,
    solution: Solution,
    pending: Floats,
    probability: Floats,
) -> tuple[Floats, float]:
    """Return the regret by state, and the share of requests whose action is clipped.

    regret[m, x, i] = probability[m, x]·p[m, i]·(Q* − V*)(x, psi[i], m, the policy's action)
    """
    regret = np.zeros((*probability.shape, len(arrays.psi)))
    clipped = 0.0
    for phase in range(arrays.phases):
        columns = table.of_phase(phase)
        actions = table.actions(pending, columns).T  # a row a size keeps the lookups in order
        weight = np.outer(table.p[columns], probability[phase])
        states = FlatState.every(pending, table.demand[columns], phase)
        advantage = advantages(solution, states, actions.clip(0, 1).ravel())
        regret[phase][:, table.size[columns]] = (weight * advantage.reshape(weight.shape)).T
        clipped += weight[is_clipped(actions)].sum()
    return regret, clipped and clipped / arrays.arrival_rate


def _cross_check(long_run: Stationary, solution: Solution, regret: float) -> None:
    """Require `cost − optimal cost = the stationary mean of Q* − V*`.

    The cost comes from slot costs alone, and the regret from the solver, so a fault in either
    shows. The grid may move each side by its error. The blur moves the right side by up to its own
    size, as `2∫e` has a curvature of at most 2, and is doubled as it is an estimate. The solver's
    values may be off by the width of its certificate.
    """
    assert solution.cost is not None
    slack = 2 * (long_run.error + long_run.blur) + solution.residual + _FLOAT32 * long_run.cost
    if not abs(long_run.cost - solution.cost - regret) <= slack:
        raise NumericalError(
            f"the policy's cost {long_run.cost:.9g} is not the optimum {solution.cost:.9g} plus "
            f"its mean advantage {regret:.9g}, so it cannot be trusted; use rollout"
        )
