"""The Bellman step, and what tabulating it on a grid loses. `_cost_to_go` has the notation."""

from collections.abc import Iterator

import numpy as np

from deferred_service.model import Floats, ScenarioArrays
from deferred_service.solver._cost_to_go import CostToGo


def requests(arrays: ScenarioArrays) -> Iterator[tuple[int, Floats, Floats]]:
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
    for phase, p, demand in requests(arrays):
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
    for phase, p, demand in requests(arrays):
        y, load = later.y[phase], grid + demand
        slope = widths / np.maximum(np.diff(y), widths)  # of y⁻¹: at most 1, but for rounding
        summed_kinks = np.concatenate([[0], np.abs(np.diff(slope, prepend=0)).cumsum()])
        cap_cell = (later.grid.searchsorted(demand) - 1).clip(0, len(slope) - 1)
        so_far = summed_kinks[np.minimum(y.searchsorted(load, side="right"), cap_cell + 1)]
        so_far += slope[cap_cell] * (load >= np.interp(demand, later.grid, y))
        variation[phase] = p @ np.diff(so_far, axis=1)
    return arrays.expect_next(variation) * np.diff(grid) / 4
