"""What is known in closed form: one size (Theorem 3.1), and constant fractions."""

from typing import Any

import numpy as np

from deferred_service.model import ScenarioArrays
from deferred_service.solver._cost_to_go import CostToGo


def optimal_line(psi: float, p: Any, d: float) -> tuple[Any, Any]:
    """Return `(slope, intercept)` of the optimal deferral `slope·pending + intercept`.

    Theorem 3.1 defers `(x + psi − b/2) / (1 + a)`, where `a` and `b` are the fixed points of

        a = 1 + d − p / (1 + a)        b = p·(2·psi·a + b) / (1 + a)

    With `q = 1 − p`, that is `a² − d·a − (d + q) = 0` and an intercept of `psi·q / (a + q)`, in
    which nothing cancels. With `p = 1` and `d = 0` it is 0/0, and its limit defers what is pending.
    """
    idle = 1 - np.asarray(p, np.float64)
    a = (d + np.sqrt(d * d + 4 * (d + idle))) / 2
    return 1 / (1 + a), psi * idle / np.where(idle > 0, a + idle, 1)


def line_cost(slope: Any, intercept: Any, psi: float, p: float, d: float) -> Any:
    """Return the average cost of deferring `slope·pending + intercept`, if no cap binds.

    The next `x` is `slope·x + intercept` with probability `p`, and otherwise 0. In the long run

        E[x]  = p·(slope·E[x] + intercept)
        E[x²] = p·(slope²·E[x²] + 2·slope·intercept·E[x] + intercept²)
        cost  = p·E[(psi − intercept + (1 − slope)·x)²] + (1 − p)·E[x²] + d·E[x²]
    """
    moving = intercept > 0  # otherwise nothing is ever pending
    mean = p * intercept / np.where(moving, 1 - p * slope, 1)
    square = p * intercept * (2 * slope * mean + intercept) / np.where(moving, 1 - p * slope**2, 1)
    now, kept = psi - intercept, 1 - slope
    arrival = now**2 + 2 * now * kept * mean + kept**2 * square
    return p * arrival + (1 - p + d) * square


def demand_moments(arrays: ScenarioArrays) -> tuple[float, float]:
    """Return `E[w²]`, the cost of never deferring, and `E[w·w']` of successive slots."""
    mean = arrays.p @ arrays.psi
    square = arrays.stationary @ arrays.p @ arrays.psi**2
    return float(square), float((arrays.stationary * mean) @ arrays.transition @ mean)


def best_fraction(arrays: ScenarioArrays) -> float:
    """Return the constant fraction `f` of least cost.

    It minimises `((1 − f)² + (1 + d)·f²)·E[w²] + 2f(1 − f)·E[w·w']`, so with the spread
    `s = E[w²] − E[w·w']` it is `s / (2s + d·E[w²])`. Level demand has no spread but for rounding.
    """
    square, product = demand_moments(arrays)
    spread = square - product
    return spread / (2 * spread + arrays.d * square) if spread > 1e-14 * square else 0.0


def one_size_optimum(arrays: ScenarioArrays) -> tuple[CostToGo, float]:
    """Return the cost-to-go and the average cost for one size and one phase.

    The best deferral is a line, so `e(u) = p·(psi − intercept − slope·u)` is one too.
    """
    psi, p = arrays.largest, arrays.p.item()
    slope, intercept = optimal_line(psi, p, arrays.d)
    grid = np.array([0, psi])
    e = p * (psi - intercept - slope * grid)
    cost = float(line_cost(slope, intercept, psi, p, arrays.d))
    return CostToGo(grid, e[None], 1.0, arrays.d), cost
