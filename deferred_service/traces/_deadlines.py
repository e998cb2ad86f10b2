"""The least cost of work with deadlines that is known in advance.

With `a_(t,k)` the work that arrives in slot `t` and may wait `k` slots, and `u_(t,k)` what is
deferred in that slot of all that has `k` left, it is the quadratic programme

    minimise   Σ_t s_t² + d·Σu²             s_t = Σa_t + Σu_(t−1) − Σu_t
    such that  0 ≤ u_(t,k) ≤ a_(t,k) + u_(t−1,k+1)

Each slot touches only its neighbours, so a sparse solver takes linear time.
"""

import numpy as np

from deferred_service._support import NumericalError
from deferred_service.model import Floats, fraction_of
from deferred_service.traces._schedule import Schedule, drained, schedule_with_waits

_TOLERANCE = 1e-10  # that Clarabel aims at
_CERTIFIED = 1e-6  # the share by which the schedule, as played, may exceed the dual bound
_MAX_UNKNOWNS = 5_000_000  # about 2 kB of memory each


def least_cost(work: Floats, d: float) -> Schedule:
    """Return the best schedule for `Log.work`, once the dual bound has certified it."""
    at_once = schedule_with_waits(work, 0.0, d)
    if not work[:, 1:].any():
        return at_once
    unit = float(np.sqrt(np.mean(at_once.served**2)))
    arriving = drained(work) / unit
    deferred, bound = _solve(arriving, d)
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


def _solve(arriving: Floats, d: float) -> tuple[Floats, float]:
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
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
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
