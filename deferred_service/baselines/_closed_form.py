"""What is known in closed form: one size (Theorem 3.1), and constant fractions."""

from typing import Any

import numpy as np

from deferred_service.model._law import Law


def optimal_line(psi: float, p: Any, d: float) -> tuple[Any, Any]:
    """Return `(slope, intercept)` of the optimal deferral `slope·pending + intercept`.

    This is Theorem 3.1, `(x + psi − b/2) / (1 + a)`, rearranged so that nothing cancels. With
    `p = 1` and `d = 0` it is 0/0, and its limit defers just what is pending.
    """
    idle = 1 - np.asarray(p, np.float64)
    a = (d + np.sqrt(d * d + 4 * (d + idle))) / 2
    return 1 / (1 + a), psi * idle / np.where(idle > 0, a + idle, 1)


def line_cost(slope: Any, intercept: Any, psi: float, p: float, d: float) -> Any:
    """Return the average cost of deferring `slope·pending + intercept`, if no cap binds.

    The first two moments of the pending demand solve one linear equation each.
    """
    moving = intercept > 0  # otherwise nothing is ever pending
    mean = p * intercept / np.where(moving, 1 - p * slope, 1)
    square = p * intercept * (2 * slope * mean + intercept) / np.where(moving, 1 - p * slope**2, 1)
    now, kept = psi - intercept, 1 - slope
    arrival = now**2 + 2 * now * kept * mean + kept**2 * square
    return p * arrival + (1 - p + d) * square


def demand_moments(law: Law) -> tuple[float, float]:
    """Return `E[w²]`, the cost of never deferring, and `E[w·w']` of successive slots."""
    mean = law.p @ law.psi
    square = law.stationary @ law.p @ law.psi**2
    return float(square), float((law.stationary * mean) @ law.transition @ mean)


def best_fraction(law: Law) -> float:
    """Return the constant fraction `f` of least cost.

    It minimises `((1 − f)² + (1 + d)·f²)·E[w²] + 2f(1 − f)·E[w·w']`.
    """
    square, product = demand_moments(law)
    spread = square - product
    return spread / (2 * spread + law.d * square) if spread > 1e-14 * square else 0.0
