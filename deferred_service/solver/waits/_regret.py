"""The regret of a slot under prices, for any policy, and the certificate that it gives.

`ν_k` prices work with `k` slots left (`k = 0 … H`), and `g_k = E[ν'_(k−1)]` is its expected price
in the next slot (`k = 1 … H`). Prices may be anything that depends on past arrivals alone, as long
as `g` is exact and `max ν = ν_0 = 2s*`. For a policy that defers `u` and serves `v = z − u`:

    r = (Σv − s*)² + Σ v_k·(2s* − ν_k) + Σ [φ_k(u_k) − min φ_k]        φ_k(u) = d·u² − (ν_k − g_k)·u

No term is negative. The minimum is over all that any policy can defer. Multiplied out,

    r = [(Σv)² + d·Σu²] + [g·u − ν·x] − [ν·a − s*² + Σ min φ]

The first bracket is the cost, with waiting charged a slot early. The second has mean 0 in the long
run, as the next `x` is `u`. The third does not depend on the policy. So regrets differ in the mean
as costs do, and no policy costs less than one's own cost less one's mean regret. Poor prices make
that bound wide, and never false.

The certificate of a reference is an information relaxation (Brown, Smith and Sun, 2010). A
scheduler sees a whole path, chooses even the first slot's pending work, and minimises the sum of
regrets. The terms `g·u − ν·x` in them charge it for its foresight, and cost an honest policy
nothing in the mean. The optimal policy, wherever its own past has led it, is one such schedule. So
in the mean

    reference's cost − optimal cost  ≤  (reference's regrets − the scheduler's) / slots

Without what no policy changes, the scheduler has a sparse quadratic programme:

    minimise  Σ_t s_t² + d·|u_t|² + g_t·u_t − ν_t·x_t        where x_t = u_(t−1), s_t = Σ(z_t − u_t)
    such that 0 ≤ u_t ≤ z_t, and 0 ≤ x_0 ≤ the most that can be pending
"""

from typing import NamedTuple

import numpy as np

from deferred_service.model import Array, Floats, Ints, ScenarioArrays, total
from deferred_service.solver.waits._outcomes import Outcomes

_TOLERANCE = 1e-8  # Clarabel's own default. Ten times that share of the objective is added.


class Prices(NamedTuple):
    now: Array  # ν: (..., H + 1)
    ahead: Array  # g: (..., H)


def regret_by_wait(
    arrays: ScenarioArrays, prices: Prices, work: Floats, deferred: Floats
) -> Floats:
    """Return `r` in parts, `(..., H + 1)`: for the wrong load, then for `k = 1 … H` slots left."""
    now = prices.now.astype(np.float64)
    level, price, d = now[..., :1], now[..., 1:], arrays.d
    served, gain = work[..., 1:] - deferred, price - prices.ahead
    best = best_alone(gain, d, arrays.most_pending)
    parts = np.empty_like(work)
    parts[..., 0] = (work[..., 0] + total(served) - level[..., 0] / 2) ** 2
    parts[..., 1:] = served * (level - price) + (deferred - best) * (d * (deferred + best) - gain)
    return np.maximum(parts, 0, out=parts)  # only rounding makes one negative


def best_alone(gain: Array, d: float, most: Array) -> Array:
    """Return the `u` from 0 to `most` that minimises `φ(u) = d·u² − gain·u`."""
    if d < 1e-30:  # a quotient could overflow, and `d·u²` is lost in rounding
        return np.asarray(most * (gain > 0))
    return np.asarray(np.minimum(np.maximum(gain / (2 * d), 0), most))


def hindsight_saving(
    outcomes: Outcomes, arrival_type: Ints, prices: Prices, work: Floats, deferred: Floats
) -> float:
    """Return what the scheduler saves over one path of the reference, a slot; inf if unsolved."""
    import clarabel
    from scipy import sparse

    arrays, unit, waits, slots = outcomes.arrays, outcomes.unit, outcomes.waits, len(work)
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
