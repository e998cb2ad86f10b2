"""The least cost of a demand that is known in advance.

With `a_(t,k)` the work that arrives in slot `t` and may wait `k` slots, and `u_(t,k)` what is
deferred in that slot of all that has `k` left, it is the quadratic programme

    minimise   Σ_t s_t² + d·Σu²             s_t = Σa_t + Σu_(t−1) − Σu_t
    such that  0 ≤ u_(t,k) ≤ a_(t,k) + u_(t−1,k+1)

Each slot touches only its neighbours, so a sparse solver takes linear time. With one slot of
waiting the Hessian is tridiagonal, and `_minimise` solves it; with departures, Clarabel does.
"""

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import NumericalError, number
from deferred_service.model import MAX_D, Floats, fraction_of
from deferred_service.traces._log import Log, demand_of
from deferred_service.traces._schedule import Schedule, drained, schedule_of, schedule_with_waits

_TOLERANCE = 1e-13  # the duality gap at which to stop, as a share of the cost of never deferring

_CLARABEL_GAP = 1e-10  # that the solver aims at
_CERTIFIED = 1e-6  # the share by which the schedule, as played, may exceed the dual bound
_MAX_UNKNOWNS = 5_000_000  # about 2 kB of memory each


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
        return _with_deadlines(demand.work, d)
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


def _with_deadlines(work: Floats, d: float) -> Schedule:
    """Return the best schedule for `Log.work`, once the dual bound has certified it."""
    at_once = schedule_with_waits(work, 0.0, d)
    if not work[:, 1:].any():
        return at_once
    unit = float(np.sqrt(np.mean(at_once.served**2)))
    arriving = drained(work) / unit
    deferred, bound = _solve_programme(arriving, d)
    at_hand = arriving[:, 1:].copy()
    at_hand[1:, :-1] += deferred[:-1, 1:]
    # Played as fractions, the schedule is feasible whatever the solver's rounding.
    found = schedule_with_waits(work, fraction_of(deferred, at_hand), d)
    found = min(found, at_once, key=lambda each: each.cost)
    if not (gap := 1 - bound * unit**2 / found.cost) <= _CERTIFIED:
        raise NumericalError(
            f"the clairvoyant schedule did not converge; its duality gap is {gap:g}"
        )
    return found


def _solve_programme(arriving: Floats, d: float) -> tuple[Floats, float]:
    """Return `u`, and a lower bound on the cost."""
    import clarabel
    from scipy import sparse

    slots, waits = len(arriving), arriving.shape[1] - 1
    possible = arriving[:, 1:] > 0  # only these u can be above 0
    for left in range(waits - 1, 0, -1):
        possible[1:, left - 1] |= possible[:-1, left]
    if (count := int(possible.sum())) > _MAX_UNKNOWNS:
        raise ValueError(
            f"the clairvoyant schedule would have {count:,} unknowns, and the limit is "
            f"{_MAX_UNKNOWNS:,}; choose a longer slot or a shorter max_wait"
        )
    chosen, size = np.flatnonzero(possible), 1 / np.sqrt(1 + d)  # u = size·v keeps d out of scale
    flow = sparse.kron(sparse.eye(slots) - sparse.eye(slots, k=-1), np.ones((1, waits)), "csc")
    carried = sparse.kron(sparse.eye(slots, k=-1), sparse.eye(waits, k=1), "csr")
    own = sparse.eye(count)
    constraints = sparse.bmat(  # the variables are v and then s
        [
            [size * flow[:, chosen], sparse.eye(slots)],
            [size * (own - carried[chosen][:, chosen]), None],
            [-own, None],
        ],
        "csc",
    )
    constraints.eliminate_zeros()
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _CLARABEL_GAP
    solved = clarabel.DefaultSolver(
        sparse.diags(2 * np.r_[np.full(count, d * size**2), np.ones(slots)], format="csc"),
        np.zeros(count + slots),
        constraints,
        np.r_[arriving.sum(axis=1), arriving[:, 1:][possible], np.zeros(count)],
        [clarabel.ZeroConeT(slots), clarabel.NonnegativeConeT(2 * count)],
        settings,
    ).solve()
    deferred = np.zeros((slots, waits))
    deferred[possible] = size * np.maximum(solved.x[:count], 0)
    trusted = solved.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    return deferred, solved.obj_val_dual if trusted else 0.0
