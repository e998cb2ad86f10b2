"""A policy's exact costs: in the long run, and over an episode.

An episode's cost is not its length times the average cost.
"""

import math
from dataclasses import replace

import numpy as np

from deferred_service._support import NumericalError
from deferred_service.baselines import note_on
from deferred_service.envs.stacks import prepare
from deferred_service.evaluation._evaluation import WITH_NOISE, Evaluation
from deferred_service.evaluation._method import compared
from deferred_service.evaluation.exact._collocation import Collocation, collocate
from deferred_service.evaluation.exact._kernel import Kernel, added_service, has_noise, landing
from deferred_service.evaluation.exact._stationary import TARGET, Stationary, stationary
from deferred_service.model import FlatState, Floats, ScenarioArrays, arrays_of
from deferred_service.policies import ActionTable, PolicyLike, clipping_warnings, is_clipped
from deferred_service.solver import Solution, advantages, optimal_cost_to_go, relative_q

_WIDE_ERROR = 1e-4  # of the cost: it reaches the second decimal of a gap in per cent
_FLOAT32 = 1e-7  # of the cost: the regret is summed over pending values rounded to float32
_ROUNDING = 3e-7  # of the cost: float32 in deferrals and actions, and the landing's integrals


def exact_score(policy: PolicyLike, solution: Solution, deterministic: bool) -> Evaluation:
    """Return the score of a policy without memory, from the long run of its Markov chain."""
    arrays, warnings = arrays_of(solution.scenario), prepare(policy, solution.scenario)
    if noisy := has_noise(policy, arrays, deterministic):
        long_run, regret, clipped = _noisy_long_run(Kernel(policy, arrays, deterministic), solution)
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


def _noisy_long_run(kernel: Kernel, solution: Solution) -> tuple[Stationary, Floats, float]:
    """Return the long run, the regret by state, and the share of requests that are clipped.

    Both the distribution and the regret are by node, so entries can be a little below 0.
    """
    arrays, fitted = kernel.arrays, collocate(kernel, TARGET)
    nodes, probability = fitted.chain.grid, fitted.chain.probability
    optimal = optimal_cost_to_go(solution.scenario)
    regret, clipped = np.zeros((*probability.shape, len(arrays.psi))), 0.0
    for phase, size in np.argwhere(arrays.p):
        demand, weight = float(arrays.psi[size]), arrays.p[phase, size] * probability[phase]
        distribution = kernel.distribution(nodes, demand, phase)
        lands = landing(distribution, demand, fitted.edges)
        # E[Q*] − V*, with Q* = (1 + d)·x² + (served² − x²) + W*(u)
        q = (1 + arrays.d) * nodes**2 + added_service(lands, nodes, demand, nodes)
        q += lands @ optimal.at(nodes, phase)
        value = relative_q(solution, FlatState.every(nodes, np.array([demand]), phase))
        regret[phase, :, size] = weight * (q - value)
        clipped += weight @ distribution.clipped()
    error = _error_of(fitted, arrays)
    long_run = Stationary(nodes, probability, fitted.chain.cost, error, 0.0, fitted.cramped)
    return long_run, regret, clipped / arrays.arrival_rate


def _error_of(fitted: Collocation, arrays: ScenarioArrays) -> float:
    """Add to the collocation's error those of rounding and of the distribution's slip.

    A fraction that is off by `slip` moves the cost by `slip·w·2(served + next served + d·u)` at
    most, whose mean is within `2·slip·√(E[w²]·(2 + d)·cost)` by the Cauchy–Schwarz inequality.
    """
    cost, square = abs(fitted.chain.cost), float(arrays.stationary @ arrays.p @ arrays.psi**2)
    slipped = 2 * fitted.slip * math.sqrt(square * (2 + arrays.d) * cost)
    return fitted.error + _ROUNDING * cost + slipped


def expected_episode_cost(kernel: Kernel, slots: int) -> tuple[float, float]:
    """Return the expected cost of so many slots from an empty start, and its error.

    The charges of those slots include `(1 + d)·u²` for the last deferral, which nobody pays.
    """
    arrays, fitted = kernel.arrays, collocate(kernel, TARGET)
    mass, total = np.zeros_like(fitted.charge), 0.0
    mass[:, 0] = arrays.stationary
    for _ in range(slots):
        total += float((mass * fitted.charge).sum())
        landed = [block.T @ row for block, row in zip(fitted.blocks, mass, strict=True)]
        mass = arrays.move_on(np.array(landed))
    unpaid = (1 + arrays.d) * float(mass.sum(axis=0) @ fitted.chain.grid**2)
    return total - unpaid, slots * _error_of(fitted, arrays)


def optimal_episode_cost(solution: Solution, slots: int) -> tuple[float, float]:
    """Return the expected cost of an episode under the optimal policy, and its error.

    An episode starts empty and never pays for its last deferral. Summing the Bellman equation
    gives `slots·cost + E[value at the start] − E[value at the end]`. The end is taken from the
    stationary distribution, so `slots` must be long enough for the empty start to be forgotten.
    """
    arrays, met = arrays_of(solution.scenario), exact_score(solution.policy, solution, True)
    sizes = np.array([0.0, *arrays.psi])

    def mean_value(pending: Floats, phase: int) -> Floats:
        value = relative_q(solution, FlatState.every(pending, sizes, phase)).reshape(len(sizes), -1)
        result: Floats = np.array([arrays.idle[phase], *arrays.p[phase]]) @ value
        return result

    # The phase is stationary at both ends, so the phases' constants in the value cancel.
    ends = sum(
        arrays.stationary[phase] * mean_value(np.zeros(1), phase)[0]
        - met.probability[phase] @ mean_value(met.pending, phase)
        for phase in range(arrays.phases)
    )
    return slots * met.optimal_cost + float(ends), slots * solution.residual
