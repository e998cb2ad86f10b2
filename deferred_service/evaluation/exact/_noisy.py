"""The long-run cost of a policy with noise, and its regret by state."""

import math

import numpy as np

from deferred_service.evaluation.exact._collocation import Collocation, collocate
from deferred_service.evaluation.exact._landing import landing
from deferred_service.evaluation.exact._play import Play, added_service
from deferred_service.evaluation.exact._stationary import TARGET, Stationary
from deferred_service.model import FlatState, Floats, ScenarioArrays
from deferred_service.solver import Solution, optimal_cost_to_go, relative_q

_ROUNDING = 3e-7  # of the cost: float32 in deferrals and actions, and the landing's integrals


def noisy_long_run(play: Play, solution: Solution) -> tuple[Stationary, Floats, float]:
    """Return the long run, the regret by state, and the share of requests that are clipped.

    Both the distribution and the regret are by node, so entries can be a little below 0.
    """
    arrays, fitted = play.arrays, collocate(play, TARGET)
    nodes, probability = fitted.chain.grid, fitted.chain.probability
    optimal = optimal_cost_to_go(solution.scenario)
    regret, clipped = np.zeros((*probability.shape, len(arrays.psi))), 0.0
    for phase, size in np.argwhere(arrays.p):
        demand, weight = float(arrays.psi[size]), arrays.p[phase, size] * probability[phase]
        distribution = play.distribution(nodes, demand, phase)
        lands = landing(distribution, demand, fitted.edges)
        # E[Q*] − V*, with Q* = (1 + d)·x² + (served² − x²) + W*(u)
        q = (1 + arrays.d) * nodes**2 + added_service(lands, nodes, demand, nodes)
        q += lands @ optimal.at(nodes, phase)
        value = relative_q(solution, FlatState.every(nodes, np.array([demand]), phase))
        regret[phase, :, size] = weight * (q - value)
        clipped += weight @ distribution.clipped()
    error = error_of(fitted, arrays)
    long_run = Stationary(nodes, probability, fitted.chain.cost, error, 0.0, fitted.cramped)
    return long_run, regret, clipped / arrays.arrival_rate


def error_of(fitted: Collocation, arrays: ScenarioArrays) -> float:
    """Add to the grid's error those of solving, of rounding, and of the distribution's slip.

    A fraction that is off by `slip` moves the cost by `slip·w·2(served + next served + d·u)` at
    most, whose mean is within `2·slip·√(E[w²]·(2 + d)·cost)` by the Cauchy–Schwarz inequality.
    """
    cost, square = abs(fitted.chain.cost), float(arrays.stationary @ arrays.p @ arrays.psi**2)
    slipped = 2 * fitted.slip * math.sqrt(square * (2 + arrays.d) * cost)
    return fitted.error + fitted.chain.solve_error + _ROUNDING * cost + slipped
