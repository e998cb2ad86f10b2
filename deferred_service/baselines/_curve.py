"""The cost-to-go of deferring, as a piecewise linear marginal.

Let `W_m(u)` be the cost-to-go after deferring `u` in phase `m`. Then

    W_m(u) = gamma·((1 + d)·u² + 2∫₀ᵘ f_m) + constant
    y_m(u) = u + W_m'(u)/2 = (1 + gamma·(1 + d))·u + gamma·f_m(u)

where `f_m(u)` is the expected part of the next request that is served at once. The best deferral
is `clip(y_m⁻¹(pending + demand), 0, demand)`. Only `f` is tabulated: it stays of the order of the
mean demand however large `d` is, so nothing large cancels.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deferred_service.model._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Curve:
    grid: Floats  # (points,), increasing from 0
    f: Floats  # (phases, points)
    gamma: float
    d: float

    @property
    def steepness(self) -> float:
        return 1 + self.gamma * (1 + self.d)

    @cached_property
    def y(self) -> Floats:
        return self.steepness * self.grid + self.gamma * self.f

    @cached_property
    def area(self) -> Floats:
        """`2∫f` from 0 to each grid point."""
        area = np.zeros_like(self.f)
        np.cumsum((self.f[:, 1:] + self.f[:, :-1]) * np.diff(self.grid), axis=1, out=area[:, 1:])
        return area

    def on(self, grid: Floats) -> "Curve":
        f = np.array([np.interp(grid, self.grid, row) for row in self.f])
        return Curve(grid, f, self.gamma, self.d)

    def deferral(self, pending: Floats, demand: Floats, phase: Ints) -> Floats:
        """Return the best deferrals. Past the end of the grid `f` counts as 0."""
        total = pending + demand
        best = total / self.steepness
        for m, rows in _by_phase(phase):
            inside = np.interp(total[rows], self.y[m], self.grid, right=np.nan)
            best[rows] = np.where(np.isnan(inside), best[rows], inside)
        return np.minimum(best, demand)

    def cost_to_go(self, deferred: Floats, phase: Ints | int) -> Floats:
        """Return `W_m(deferred) − W_m(0)`."""
        cell = (self.grid.searchsorted(deferred, side="right") - 1).clip(0, len(self.grid) - 2)
        step = deferred - self.grid[cell]
        left, right = self.f[phase, cell], self.f[phase, cell + 1]
        inside = np.minimum(step, span := self.grid[cell + 1] - self.grid[cell])
        area = self.area[phase, cell] + inside * (2 * left + (right - left) * inside / span)
        area += 2 * right * (step - inside)
        cost: Floats = self.gamma * ((1 + self.d) * deferred**2 + area)
        return cost


def _by_phase(phase: Ints) -> Iterator[tuple[int, slice | Ints]]:
    if len(phase) and phase.min() == phase.max():
        yield int(phase[0]), slice(None)
    elif len(phase):
        order = phase.argsort(kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(phase[order])) + 1):
            yield int(phase[rows[0]]), rows
