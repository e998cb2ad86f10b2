"""The least cost of a demand that is known in advance."""

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import NumericalError, number
from deferred_service.model import MAX_D, Floats
from deferred_service.traces._deadlines import least_cost
from deferred_service.traces._log import Log, demand_of
from deferred_service.traces._schedule import Schedule, schedule_of

_TOLERANCE = 1e-13  # the duality gap at which to stop, as a share of the cost of never deferring


def clairvoyant(demand: Log | ArrayLike, *, d: float = 1.0) -> Schedule:
    """Find the schedule of least total cost when all demand is known in advance.

    No policy does better on this demand, so this is the yardstick on a log. The time that it takes
    grows linearly with the number of slots.

    Args:
        demand: A `Log`, or the amount that arrives in each slot. Work may wait one slot, unless
            the log has departures. Then all work is served by its departure, and the cost is
            certified to a relative error of 1e-6.
        d: The weight of the waiting cost.

    Returns:
        The `Schedule`, with its total `cost`, and what is `served` and `deferred` in each slot.

    Raises:
        NumericalError: If the solver does not reach its accuracy.

    Example:
        >>> from deferred_service.traces import clairvoyant
        >>> schedule = clairvoyant([3, 0], d=1)
        >>> round(schedule.cost, 3)  # serving at once would cost 9
        6.0
        >>> schedule.served.round(3).tolist()
        [2.0, 1.0, 0.0]
    """
    amounts, d = demand_of(demand), number("d", d, 0, MAX_D)
    if isinstance(demand, Log) and demand.departure:
        return least_cost(demand.work, d)
    fraction = np.zeros_like(amounts)
    if amounts.any():
        w = amounts / amounts.max()
        free = np.flatnonzero(w > 1e-15)  # less is lost in rounding
        pull = (w - np.append(w[1:], 0))[free]
        fraction[free] = _minimise(2 + d, np.diff(free) == 1, pull, w[free]) / w[free]
    return schedule_of(amounts, fraction.clip(0, 1), d)


def _minimise(diagonal: float, linked: ArrayLike, pull: Floats, cap: Floats) -> Floats:
    """Return the best deferrals `0 ≤ u ≤ w`, by Mehrotra's predictor-corrector.

    They minimise a quadratic with a tridiagonal Hessian, whose gradient is proportional to
    `(2 + d)·u[t] − u[t−1] − u[t+1] − w[t] + w[t+1]`. This interior-point method takes a few dozen
    steps of linear time. The rows of `slack` and `dual` are for 0 and the cap.
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded

    band = np.append(0.0, np.where(linked, -1.0, 0.0))
    slack, side = np.array([cap, cap]) / 2, np.array([[1.0], [-1.0]])
    start = slack[0]
    gradient = diagonal * start + band * np.roll(start, 1) + np.roll(band * start, -1) - pull
    dual = np.maximum(side * gradient, 0) + cap.mean()  # dual[0] − dual[1] stays the gradient

    def direction(factor: Floats, target: Floats) -> tuple[Floats, Floats, float]:
        """Return the Newton step towards `slack·dual = target`, and its longest feasible length."""
        wanted = target / slack - dual
        move = side * cho_solve_banded((factor, False), wanted[0] - wanted[1], check_finite=False)
        change = wanted - dual * move / slack
        return move, change, 1 / max(1.0, -(move / slack).min(), -(change / dual).min())

    for _ in range(200):  # several times what it needs
        if (gap := float((slack * dual).sum())) <= _TOLERANCE * float(cap @ cap):
            return slack[0]  # type: ignore[no-any-return]
        factor = cholesky_banded([band, diagonal + (dual / slack).sum(axis=0)], check_finite=False)
        move, change, length = direction(factor, np.zeros_like(slack))
        shrink = float(((slack + length * move) * (dual + length * change)).sum()) / gap
        corrected = shrink**3 * gap / slack.size - length * move * change
        move, change, length = direction(factor, corrected)
        slack += 0.99 * length * move  # it stays inside the bounds
        dual += 0.99 * length * change
    raise NumericalError(f"the clairvoyant schedule did not converge; its duality gap is {gap:g}")
