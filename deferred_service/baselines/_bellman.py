"""The Bellman operator on a `Curve`, and bounds on what tabulating it loses."""

from collections.abc import Iterator

import numpy as np

from deferred_service.baselines._curve import Curve
from deferred_service.model._law import Law
from deferred_service.model._types import Floats


def _requests(law: Law) -> Iterator[tuple[int, Floats, Floats]]:
    """Yield each phase with the probabilities `(n,)` and sizes `(n, 1)` that it can bring."""
    for phase, p in enumerate(law.p):
        possible = p > 0
        yield phase, p[possible], law.psi[possible, None]


def _greedy(curve: Curve, phase: int, pending: Floats, demand: Floats) -> Floats:
    deferred: Floats = np.interp(pending + demand, curve.y[phase], curve.grid)
    return np.minimum(deferred, demand, out=deferred)


def backup(curve: Curve, law: Law, grid: Floats) -> Floats:
    """Return the next stage's `f` on `grid`: the envelope theorem applied to Bellman's equation."""
    served = np.empty((law.phases, len(grid)))
    for phase, p, demand in _requests(law):
        served[phase] = p @ (demand - _greedy(curve, phase, grid, demand))
    return law.transition @ served


def chord_error(curve: Curve, law: Law, grid: Floats) -> Floats:
    """Bound the distance of the next stage's `f` from its chord, in each phase and cell of `grid`.

    A function whose slope varies by `v` in total over a cell of width `h` stays within `h·v/4` of
    its chord. The slope varies only at the images of the curve's knots and where a cap sets in.
    """
    variation = np.empty((law.phases, len(grid) - 1))
    for phase, p, demand in _requests(law):
        y, total = curve.y[phase], grid + demand
        slope = np.diff(curve.grid) / np.maximum(np.diff(y), np.diff(curve.grid))
        kinks = np.concatenate([[0], np.abs(np.diff(slope, prepend=0)).cumsum()])
        last = (curve.grid.searchsorted(demand) - 1).clip(0, len(slope) - 1)
        passed = kinks[np.minimum(y.searchsorted(total, side="right"), last + 1)]
        passed += slope[last] * (total >= np.interp(demand, curve.grid, y))
        variation[phase] = p @ np.diff(passed, axis=1)
    return law.transition @ variation * np.diff(grid) / 4


def residual_range(curve: Curve, law: Law, chord: Floats) -> tuple[Floats, Floats]:
    """Bound `Th − h` from below and above in each phase, over every deferral and not just the grid.

    `h` is the curve's cost-to-go without its constants, and `chord` its `chord_error`.
    """
    grid = curve.grid
    expected = np.empty_like(curve.f)
    for phase, p, demand in _requests(law):
        deferred = _greedy(curve, phase, grid, demand)
        now = demand - deferred
        # The slot's cost less (1 + d)·pending², which h holds too.
        expected[phase] = p @ (now * (2 * grid + now) + curve.cost_to_go(deferred, phase))
    residual = law.transition @ expected - curve.area
    # Between grid points the residual's slope is twice the change that a backup makes to f.
    change = np.abs(backup(curve, law, grid) - curve.f)
    slack = np.diff(grid) * (chord + np.maximum(change[:, 1:], change[:, :-1]))
    slack += 1e-15 * (np.abs(residual[:, 1:]) + curve.area[:, 1:])
    low = np.minimum(residual[:, 1:], residual[:, :-1]) - slack
    high = np.maximum(residual[:, 1:], residual[:, :-1]) + slack
    return low.min(axis=1), high.max(axis=1)
