"""The certificate of a reference: an information relaxation (Brown, Smith and Sun, 2010).

A scheduler sees a whole path, chooses even the first slot's pending work, and minimises the sum of
regrets. The terms `g·u − ν·x` in them charge it for its foresight, and cost an honest policy
nothing in the mean. The optimal policy, wherever its own past has led it, is one such
schedule. So in the mean

    reference's cost − optimal cost  ≤  (reference's regrets − the scheduler's) / slots

Without what no policy changes, the scheduler has a sparse quadratic programme:

    minimise  Σ_t s_t² + d·|u_t|² + g_t·u_t − ν_t·x_t        where x_t = u_(t−1), s_t = Σ(z_t − u_t)
    such that 0 ≤ u_t ≤ z_t, and 0 ≤ x_0 ≤ the most that can be pending
"""

import numpy as np

from deferred_service.model import Floats, Ints, total
from deferred_service.solver.waits._problem import Problem
from deferred_service.solver.waits._regret import Prices

_TOLERANCE = 1e-8  # Clarabel's own default. Ten times that share of the objective is added.


def hindsight_saving(
    problem: Problem, arrival_type: Ints, prices: Prices, work: Floats, deferred: Floats
) -> float:
    """Return what the scheduler saves over one path of the reference, a slot; inf if unsolved."""
    import clarabel
    from scipy import sparse

    arrays, unit, waits, slots = problem.arrays, problem.unit, problem.waits, len(work)
    given = arrays.work[arrival_type], *prices, work, deferred
    demand, now, ahead, work, deferred = (each.astype(np.float64) / unit for each in given)
    # The variables are x_0, u_0, …, u_(T−1), and then s_0, …, s_(T−1).
    linear = np.zeros((slots + 1, waits))
    linear[1:] += ahead
    linear[:-1] -= now[:, :-1]
    amounts = (slots + 1) * waits
    before, after = sparse.eye(slots, slots + 1), sparse.eye(slots, slots + 1, 1)
    row, own = np.ones((1, waits)), sparse.eye(waits)
    constraints = sparse.bmat(
        [
            [sparse.kron(after - before, row), sparse.eye(slots)],  # s + Σu − Σx = Σa
            [sparse.kron(after, own) - sparse.kron(before, sparse.eye(waits, k=1)), None],
            [sparse.eye(waits, amounts), None],
            [-sparse.eye(amounts), None],
        ],
        "csc",
    )
    constraints.eliminate_zeros()
    most_pending = arrays.most_pending / unit
    limits = np.r_[total(demand), demand[:, 1:].ravel(), most_pending, np.zeros(amounts)]
    squares = np.r_[np.zeros(waits), np.full(amounts - waits, arrays.d), np.ones(slots)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    solved = clarabel.DefaultSolver(
        sparse.diags(2 * squares, format="csc"),
        np.r_[linear.ravel(), np.zeros(slots)],
        constraints,
        limits,
        [clarabel.ZeroConeT(slots), clarabel.NonnegativeConeT(len(limits) - slots)],
        settings,
    ).solve()
    if solved.status != clarabel.SolverStatus.Solved:
        return np.inf
    played = np.r_[(work - demand)[0, :-1], deferred.ravel(), total(work) - total(deferred)]
    reference = squares @ played**2 + linear.ravel() @ played[:amounts]
    least = min(solved.obj_val, solved.obj_val_dual)
    return float(max(reference - least, 0) + 10 * _TOLERANCE * abs(least)) * unit**2 / slots
