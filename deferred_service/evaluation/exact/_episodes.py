"""Expected costs of a whole episode, which are not its length times the average cost."""

import numpy as np

from deferred_service.evaluation.exact._collocation import collocate
from deferred_service.evaluation.exact._evaluate import exact_score
from deferred_service.evaluation.exact._noisy import error_of
from deferred_service.evaluation.exact._play import Play
from deferred_service.evaluation.exact._stationary import TARGET
from deferred_service.model import FlatState, Floats, arrays_of
from deferred_service.solver import Solution, relative_q


def expected_episode_cost(play: Play, slots: int) -> tuple[float, float]:
    """Return the expected cost of so many slots from an empty start, and its error.

    The charges of those slots include `(1 + d)·u²` for the last deferral, which nobody pays.
    """
    arrays, fitted = play.arrays, collocate(play, TARGET)
    distribution, total = np.zeros_like(fitted.charge), 0.0
    distribution[:, 0] = arrays.stationary
    for _ in range(slots):
        total += float((distribution * fitted.charge).sum())
        landed = [block.T @ row for block, row in zip(fitted.blocks, distribution, strict=True)]
        distribution = arrays.move_on(np.array(landed))
    unpaid = (1 + arrays.d) * float(distribution.sum(axis=0) @ fitted.chain.grid**2)
    return total - unpaid, slots * error_of(fitted, arrays)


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
