"""The cost-to-go of deferring, and the best deferral that follows from it.

In phase `m`, with `x` pending and a request `w`, deferring `u` costs `(x + w − u)² + d·x²` now and
`W_m(u)` later. Primes mark the next slot: its phase is `m'`, and its request `w'`, which may be 0.

    V(x, w, m) = min over 0 ≤ u ≤ w of  (x + w − u)² + d·x² + W_m(u)                          (1)
    W_m(u)     = gamma·E[V(u, w', m') | m]                                                    (2)

For `gamma = 1` these are relative values, and the average cost is subtracted in (1).

By the envelope theorem `∂V/∂x = 2·(x + w − u*) + 2d·x`, with `u*` the best deferral. So, with
`e_m(u) = E[w' − u*(u, w', m') | m]` the expected part of the next request that is served at once,

    W_m(u) = W_m(0) + gamma·((1 + d)·u² + 2∫₀ᵘ e_m)                                           (3)

Only `e` is tabulated: it stays of the order of the mean demand however large `d` is, so nothing
large cancels. Setting the derivative of (1) to 0 gives `x + w = y_m(u)`, which increases in `u`:

    y_m(u) = u + (dW_m/du)/2 = (1 + gamma·(1 + d))·u + gamma·e_m(u)                           (4)
    u*(x, w, m) = clip(y_m⁻¹(x + w), 0, w)                                                    (5)
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deferred_service.model import FlatState, Floats, Ints


@dataclass(frozen=True, eq=False)
class CostToGo:
    """`W_m(u) − W_m(0)`, given by `e` at the points of a grid and linear between them."""

    grid: Floats  # (points,): deferrals, increasing from 0
    e: Floats  # (phases, points)
    gamma: float
    d: float

    @property
    def _steepness(self) -> float:
        """The factor of `u` in (4)."""
        return 1 + self.gamma * (1 + self.d)

    @cached_property
    def y(self) -> Floats:
        """(4) on the grid: the `x + w` for which each point is the best deferral."""
        return self._steepness * self.grid + self.gamma * self.e

    @cached_property
    def twice_integral(self) -> Floats:
        """`2∫e` from 0 to each grid point. The trapezoid rule is exact for it."""
        integral = np.zeros_like(self.e)
        trapezoids = (self.e[:, 1:] + self.e[:, :-1]) * np.diff(self.grid)
        np.cumsum(trapezoids, axis=1, out=integral[:, 1:])
        return integral

    def on(self, grid: Floats) -> "CostToGo":
        """Return the same function on a finer grid."""
        e = np.array([np.interp(grid, self.grid, row) for row in self.e])
        return CostToGo(grid, e, self.gamma, self.d)

    def best_deferral(self, state: FlatState) -> Floats:
        """Return (5) for any states.

        A load past the last `y` is treated as if `e` were 0. That defers no less than the grid's
        end, so it is right where the demand is within the grid, whose cap then binds, and on an
        `extended` grid, at whose end `e` is 0.
        """
        load = state.pending + state.demand
        best = load / self._steepness
        for m, rows in _by_phase(state.phase):
            inside = np.interp(load[rows], self.y[m], self.grid, right=np.nan)
            best[rows] = np.where(np.isnan(inside), best[rows], inside)
        return np.minimum(best, state.demand)

    def best_in_phase(self, pending: Floats, demand: Floats, phase: int) -> Floats:
        """Return (5) quickly, for one phase and demand within the grid. Arguments broadcast."""
        deferred: Floats = np.interp(pending + demand, self.y[phase], self.grid)
        return np.minimum(deferred, demand, out=deferred)

    def at(self, deferred: Floats, phase: Ints | int) -> Floats:
        """Return `W_m(deferred) − W_m(0)` by (3).

        Past the end of the grid `e` stays level: only rounding gets there, or an `extended` grid.
        """
        cell = (self.grid.searchsorted(deferred, side="right") - 1).clip(0, len(self.grid) - 2)
        reach, width = deferred - self.grid[cell], self.grid[cell + 1] - self.grid[cell]
        left, right, inside = self.e[phase, cell], self.e[phase, cell + 1], np.minimum(reach, width)
        integral = self.twice_integral[phase, cell]
        integral += inside * (2 * left + (right - left) * inside / width)
        integral += 2 * right * (reach - inside)
        cost: Floats = self.gamma * ((1 + self.d) * deferred**2 + integral)
        return cost


def _by_phase(phase: Ints) -> Iterator[tuple[int, slice | Ints]]:
    """Yield each phase that occurs, with its rows."""
    if len(phase) and phase.min() == phase.max():
        yield int(phase[0]), slice(None)
    elif len(phase):
        order = phase.argsort(kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(phase[order])) + 1):
            yield int(phase[rows[0]]), rows
