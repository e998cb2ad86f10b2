"""The regret of a slot under prices, for any policy.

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
"""

from typing import NamedTuple

import numpy as np

from deferred_service.model import Array, Floats, ScenarioArrays, total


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
