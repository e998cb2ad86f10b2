"""The Bellman step, what a grid loses of it, and the certificate. `_cost_to_go` has the notation.

The certificate bounds the optimal average cost from any cost-to-go, however it was found.
Take any function `h_m(u)` of the phase and the amount deferred, and the Bellman operator

    (Th)_m(u) = E[min over 0 ≤ u' ≤ w' of  (u + w' − u')² + d·u² + gamma·h_m'(u') | m]

For `gamma = 1`, sum `Th − h` along a long run; the terms in `h` telescope. No policy pays less than
that minimum in any slot, and the greedy one pays just that. So the optimal cost lies between the
least and the greatest value of the **residual** `Th − h`. No action moves the phase, so every
policy spends the stationary share `π_m` of its slots in phase `m`, and the bounds tighten to

    Σ_m π_m·min_u (Th − h)_m(u)  ≤  optimal cost  ≤  Σ_m π_m·max_u (Th − h)_m(u)

Adding a constant to each `h_m` changes neither sum, so the constants are left out. For `gamma < 1`
the same range measures how far `h` is from the fixed point, up to those constants.

Here `h_m(u) = (1 + d)·u² + 2∫₀ᵘ e_m`, which is (3) of `_cost_to_go` without `gamma`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from deferred_service.model import Floats, ScenarioArrays
from deferred_service.solver._cost_to_go import CostToGo

_ROUNDING = 1e-15  # of the terms in the residual: a few units in the last place of float64


def _requests(arrays: ScenarioArrays) -> Iterator[tuple[int, Floats, Floats]]:
    """Yield each phase with the probabilities `(n,)` and sizes `(n, 1)` that it can bring."""
    for phase, p in enumerate(arrays.p):
        possible = p > 0
        yield phase, p[possible], arrays.psi[possible, None]


def bellman_step(later: CostToGo, arrays: ScenarioArrays, grid: Floats) -> CostToGo:
    """Return the cost-to-go one slot before `later`, on `grid`.

    This is `W ← gamma·E[min(slot cost + W)]`, differentiated. With `u*` the best deferral under
    `later`, and `u` what the next slot inherits,

        e_m(u) ← Σ_m' transition[m, m'] · Σ_i p[m', i]·(psi[i] − u*(u, psi[i], m'))

    A slot without a request adds nothing. The result is exact at the points of `grid`.
    """
    served_at_once = np.empty((arrays.phases, len(grid)))
    for phase, p, demand in _requests(arrays):
        served_at_once[phase] = p @ (demand - later.best_in_phase(grid, demand, phase))
    return CostToGo(grid, arrays.expect_next(served_at_once), later.gamma, later.d)


def chord_error(later: CostToGo, arrays: ScenarioArrays, grid: Floats) -> Floats:
    """Bound how far the true `e` of `bellman_step` is from its chords, by phase and cell of `grid`.

    A function whose slope varies by `v` in total, over a cell of width `h`, stays within `h·v/4`
    of its chord. `e` is a weighted sum of `u*`, so its `v` is at most that sum of theirs. As the
    load `x + w` grows, `u*` is 0 at first, then follows `y⁻¹` with a kink at each of `later.y`,
    and is level again from the cap `u* = w` on. With `s_j` the slope of `y⁻¹` in its cell `j`, and
    `s_(−1) = 0`, the variation of the slope of `u*` from no load up to a load `L` is

        Σ |s_j − s_(j−1)| over the j ≤ cap with y_j ≤ L,    plus s_cap if L is past the cap
    """
    widths = np.diff(later.grid)
    variation = np.empty((arrays.phases, len(grid) - 1))
    for phase, p, demand in _requests(arrays):
        y, load = later.y[phase], grid + demand
        slope = widths / np.maximum(np.diff(y), widths)  # of y⁻¹: at most 1, but for rounding
        summed_kinks = np.concatenate([[0], np.abs(np.diff(slope, prepend=0)).cumsum()])
        cap_cell = (later.grid.searchsorted(demand) - 1).clip(0, len(slope) - 1)
        so_far = summed_kinks[np.minimum(y.searchsorted(load, side="right"), cap_cell + 1)]
        so_far += slope[cap_cell] * (load >= np.interp(demand, later.grid, y))
        variation[phase] = p @ np.diff(so_far, axis=1)
    return arrays.expect_next(variation) * np.diff(grid) / 4


class ResidualRange(NamedTuple):
    """Bounds on `Th − h` in each phase, over every deferral from 0 to the largest size."""

    low: Floats
    high: Floats

    def bounds(self, arrays: ScenarioArrays) -> tuple[float, float]:
        """Return the two sums over phases: for `gamma = 1`, the bounds on the optimal cost."""
        return float(arrays.stationary @ self.low), float(arrays.stationary @ self.high)


def certify(cost_to_go: CostToGo, arrays: ScenarioArrays, chord: Floats) -> ResidualRange:
    """Bound the residual between grid points too. `chord` is the `chord_error` on the same grid."""
    residual = _residual_on_grid(cost_to_go, arrays)
    slack = slack_between_points(cost_to_go, arrays, chord)
    slack += _ROUNDING * (np.abs(residual[:, 1:]) + cost_to_go.twice_integral[:, 1:])
    low = np.minimum(residual[:, 1:], residual[:, :-1]) - slack
    high = np.maximum(residual[:, 1:], residual[:, :-1]) + slack
    return ResidualRange(low.min(axis=1), high.max(axis=1))


def _residual_on_grid(cost_to_go: CostToGo, arrays: ScenarioArrays) -> Floats:
    """Return `Th − h`, `(phases, points)`.

    With `s = w' − u'` served at once, the next slot costs `(1 + d)·u² + s·(2u + s)`. The first
    term cancels against that of `h`, and without a request nothing else is left. So

        (Th − h)_m(u) = E[s·(2u + s) + gamma·h_m'(u') | m] − 2∫₀ᵘ e_m
    """
    pending, after_request = cost_to_go.grid, np.empty_like(cost_to_go.e)
    for phase, p, demand in _requests(arrays):
        deferred = cost_to_go.best_in_phase(pending, demand, phase)
        at_once = demand - deferred
        cost = at_once * (2 * pending + at_once) + cost_to_go.at(deferred, phase)
        after_request[phase] = p @ cost
    return arrays.expect_next(after_request) - cost_to_go.twice_integral


def slack_between_points(cost_to_go: CostToGo, arrays: ScenarioArrays, chord: Floats) -> Floats:
    """Bound how far the residual inside each cell is from its value at the nearer end.

    Its slope is `2·(e⁺ − e)`, with `e⁺` the true result of a Bellman step. Inside a cell,
    `|e⁺ − e|` is at most the larger change at the two ends plus the distance of `e⁺` from its
    chord. The nearer end is at most half the width away, which cancels the 2.
    """
    change = np.abs(bellman_step(cost_to_go, arrays, cost_to_go.grid).e - cost_to_go.e)
    return np.diff(cost_to_go.grid) * (chord + np.maximum(change[:, 1:], change[:, :-1]))
