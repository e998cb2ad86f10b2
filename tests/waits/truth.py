"""Longer waits, worked out without the package's step, prices or moments."""

from itertools import product

import numpy as np

from deferred_service import Scenario
from deferred_service.solver.waits import Effort

QUICK = Effort(widths=(32, 32), steps=350, error=3e-4, rows=384, paths=8, most_rows=1_000_000)
MIXED = Scenario(psi=[1, 2, 1], p=[0.2, 0.3, 0.2], d=0.05, max_wait=[0, 2, 1])


def lattice_cost(scenario, step):
    """The least cost for H = 2 and one phase when amounts are multiples of `step`.

    It is over the optimum, by a multiple of step². This is relative value iteration on (u_1, u_2).
    """
    arrivals = [(1 - sum(scenario.p[0]), 0, 0)]
    arrivals += zip(
        scenario.p[0], (round(s / step) for s in scenario.psi), scenario.max_wait, strict=True
    )
    most = [max(size * (wait == k) for _, size, wait in arrivals) for k in (1, 2)]
    one, two = np.ogrid[: sum(most) + 1, : most[1] + 1]
    values = np.zeros((one.size, two.size))
    for _ in range(1000):
        later, new = values + scenario.d * step**2 * (one**2 + two**2), np.zeros_like(values)
        for (p, size, wait), x1 in product(arrivals, range(two.size)):
            z1, z2 = x1 + size * (wait == 1), size * (wait == 2)
            served = (one + x1 + size)[:, :, None] - one[: z1 + 1] - two[:, : z2 + 1]
            new[:, x1] += p * ((step * served) ** 2 + later[: z1 + 1, : z2 + 1]).min(axis=(1, 2))
        change, values = new - values, new - new[0, 0]
        if np.ptp(change) < 1e-9:
            return change.mean()
    raise AssertionError("the iteration has not settled")


def noisy_fixed_cost(psi, p, d, mean, square):
    """The cost with one size, where each fraction is drawn afresh with these two moments.

    Each request has a deadline of its own, so its parts are independent of the others'.
    """
    first, second, served, served_squares, waiting = p * psi, p * psi**2, [], [], 0.0
    for f, ff in [*zip(mean[::-1], square[::-1], strict=True), (0, 0)]:
        served.append(first * (1 - f))
        served_squares.append(second * (1 - 2 * f + ff))
        first, second = first * f, second * ff
        waiting += second
    return sum(served) ** 2 + sum(served_squares) - sum(np.square(served)) + d * waiting
