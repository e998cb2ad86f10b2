"""The cost of deferring fixed fractions, from second moments and without sampling.

Work then moves linearly, `z = A·z_before + a`. With `μ_m = E[z; phase m]`, `b_m` the same of
`z_before`, `ā_m` the mean demand in phase `m`, and `S = E[z·zᵀ]`:

    μ_m = A·b_m + π_m·ā_m        S = A·S·Aᵀ + C + Cᵀ + E[a·aᵀ]        C = Σ_m A·b_m·ā_mᵀ

No work stays over `H` slots, so `H + 1` rounds from 0 solve each equation exactly.
"""

import numpy as np

from deferred_service.model import Floats, ScenarioArrays


def even_fractions(waits: int) -> Floats:
    """Work that may wait `k` more slots has `k + 1` to be spread over."""
    left = np.arange(1, waits + 1)
    return left / (left + 1)


def fixed_cost(arrays: ScenarioArrays, fractions: Floats) -> float:
    """Return the average cost of always playing the action `fractions`, `(H,)`."""
    moves, work = np.diag(fractions, 1), arrays.work[1:]
    mean_demand, rounds = arrays.p @ work, range(len(moves))
    carried = np.zeros_like(mean_demand)  # A·b
    for _ in rounds:
        carried = arrays.move_on(carried + arrays.stationary[:, None] * mean_demand) @ moves.T
    cross = carried.T @ mean_demand
    added = cross + cross.T + np.diag(arrays.stationary @ arrays.p @ work**2)
    second = np.zeros_like(moves)
    for _ in rounds:
        second = moves @ second @ moves.T + added
    served = np.r_[1, 1 - fractions]
    return float(served @ second @ served + arrays.d * fractions**2 @ second.diagonal()[1:])


def good_fractions(arrays: ScenarioArrays) -> Floats:
    """Return the fixed action of least cost, or nearly."""
    from scipy.optimize import minimize

    even = even_fractions(arrays.layout.waits)
    # The larger d is, the less is deferred. Fifty halvings cover any d.
    start = min((even * 0.5**k for k in range(50)), key=lambda f: fixed_cost(arrays, f))
    unit = fixed_cost(arrays, start)
    found = minimize(lambda f: fixed_cost(arrays, f) / unit, start, bounds=[(0, 1)] * len(even))
    return np.asarray(found.x)


def best_constant(arrays: ScenarioArrays) -> float:
    """Return the one fraction for all work that costs least. The cost is a polynomial in it."""
    low, high = 0.0, 1.0
    for _ in range(7):  # each round narrows the range ten times
        tried = np.linspace(low, high, 21)
        best = int(np.argmin([fixed_cost(arrays, np.full(arrays.layout.waits, f)) for f in tried]))
        low, high = tried[max(best - 1, 0)], tried[min(best + 1, 20)]
    return float(tried[best])
