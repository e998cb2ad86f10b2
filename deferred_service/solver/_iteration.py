"""Value iteration: Bellman steps on a grid that is refined until the certificate is tight.

Two errors must be small, and `_Targets` says how small:

- that of `e` anywhere, which moves the best deferral;
- the certificate's width, which is about the integral of the error of `e`, averaged over phases.

Each has two sources. Steps that have not converged leave a change in `e`, which `_settle` removes.
A grid leaves a `chord_error`, which `iterate` removes by cutting cells.
"""

import math
from typing import NamedTuple

import numpy as np

from deferred_service._support import NumericalError
from deferred_service.model import Floats, ScenarioArrays, fewest_pieces, split_cells
from deferred_service.solver._bellman import ResidualRange, bellman_step, certify, chord_error
from deferred_service.solver._closed_form import demand_moments, optimal_line
from deferred_service.solver._cost_to_go import CostToGo

_FIRST_POINTS = 65  # any coarse grid would do
_TAIL_POINTS = 33  # likewise, beyond the largest size
# `solve` promises deferrals to 100·tolerance of the largest size. A chord may err by twice this
# target, and the errors of successive steps add up to about three times that of one.
_DEFERRAL_TARGET = 15
_CHORD_LEEWAY = 2  # over that target: a last round of cuts would gain less than it costs
# Steps that shrink the error by `r` leave `r / (1 − r)` times the last change. These margins cover
# `r` up to 0.98 for `e`, and up to 0.9 for the width, which the certificate checks anyway.
_CHANGE_MARGIN, _DRIFT_MARGIN = 50, 10
# One round cuts a cell into 16 at most. A grid that needs over twice that will be cut again, so
# its steps may stop early by the rest of the factor. The first grid only shows where the kinks are.
_WORTH_SETTLING, _FIRST_LOOSENESS = 32, 1e4
# Chord errors have mixed signs, so their integral overstates the certificate's width, by about 4.
_OVERSTATEMENT = 4.0
# Where to give up: float64 cannot resolve the tolerance, or the steps would take minutes.
_LEAST_OVERSTATEMENT, _MAX_POINTS, _MAX_STEPS = 1e-9, 100_000, 60_000
_MAX_WORK = 3e10  # best deferrals computed, over all steps
# `track_optimum` keeps within 3e-4 of the largest size: half for the grid, a third for stopping.
# The grid errs most at the kink where a cap sets in. There the policy's slope drops to 0 from at
# most 0.39 if d ≥ 1, and from up to 1 if d is smaller.
_CELLS, _CELLS_FOR_SMALL_D = 384, 1536
_STOPPING_ERROR = 1e-4
_LARGEST_CHANGE = 3e-5  # in the last step: a tenth of the promise, in case the rate is misjudged


class _Targets(NamedTuple):
    e: float  # the largest error of e
    width: float  # of the certificate


def _e_target(gamma: float, arrays: ScenarioArrays, tolerance: float) -> float:
    """An error in `e` moves the best deferral by at most its `(1 + gamma·d)`-th part."""
    return _DEFERRAL_TARGET * tolerance * arrays.largest * (1 + gamma * arrays.d)


def zero_stage(arrays: ScenarioArrays, gamma: float) -> CostToGo:
    """The paper's 0-stage problem, in which no request follows: `e = 0`."""
    grid = np.linspace(0, arrays.largest, _FIRST_POINTS)
    return CostToGo(grid, np.zeros((arrays.phases, len(grid))), gamma, arrays.d)


def iterate(
    arrays: ScenarioArrays, gamma: float, tolerance: float
) -> tuple[CostToGo, ResidualRange, int]:
    """Return a cost-to-go, its certificate and the number of Bellman steps."""
    # Splitting each request evenly over two slots at best halves its cost, so the optimal cost is
    # at least half that of never deferring.
    least_cost = demand_moments(arrays)[0] / 2
    targets = _Targets(_e_target(gamma, arrays, tolerance), tolerance * least_cost)
    cost_to_go = zero_stage(arrays, gamma)
    looseness, overstatement = _FIRST_LOOSENESS, _OVERSTATEMENT
    steps, work = 0, 0
    while True:
        grid = cost_to_go.grid
        work_a_step = int(np.count_nonzero(arrays.p)) * len(grid)
        steps_left = min(_MAX_STEPS - steps, math.ceil((_MAX_WORK - work) / work_a_step))
        cost_to_go, taken, settled = _settle(cost_to_go, arrays, targets, looseness, steps_left)
        steps, work = steps + taken, work + taken * work_a_step

        # Each cell's errors, in units of their targets. The certificate's width is forecast as
        # Σ_cells (stationary mean of the chord error)·(the cell's width) / overstatement.
        chord = chord_error(cost_to_go, arrays, grid)
        e_errors = chord.max(axis=0) / targets.e
        width_errors = arrays.stationary @ chord * np.diff(grid) / (overstatement * targets.width)
        if looseness == 1 and _fine_enough(e_errors, width_errors):
            certificate = certify(cost_to_go, arrays, chord)
            low, high = certificate.bounds(arrays)
            if (excess := (high - low) / targets.width) <= 1:
                return cost_to_go, certificate, steps
            # The forecast was too hopeful. Aim at half the target from now on.
            overstatement /= 2 * excess
            width_errors *= 2 * excess

        pieces = e_errors  # at a kink, a chord's error is in proportion to the cell's width
        if width_errors.sum() > 1:
            pieces = np.maximum(pieces, fewest_pieces(width_errors))
        looseness = max(1.0, pieces.max() / _WORTH_SETTLING)
        finer = grid if _fine_enough(e_errors, width_errors) else split_cells(grid, pieces)
        if not settled or len(finer) > _MAX_POINTS or overstatement < _LEAST_OVERSTATEMENT:
            low, high = certify(cost_to_go, arrays, chord).bounds(arrays)
            raise NumericalError(
                f"cannot certify the optimum to tolerance={tolerance:g}: after {steps:,} "
                f"iterations on {len(grid):,} points the bounds are {low:.12g} and {high:.12g}; "
                "allow a larger tolerance"
            )
        cost_to_go = cost_to_go.on(finer)


def _fine_enough(e_errors: Floats, width_errors: Floats) -> bool:
    return bool(e_errors.max() <= _CHORD_LEEWAY and width_errors.sum() <= 1)


def _settle(
    cost_to_go: CostToGo, arrays: ScenarioArrays, targets: _Targets, looseness: float, most: int
) -> tuple[CostToGo, int, bool]:
    """Take Bellman steps on one grid until `e` stays put, to `looseness` times the targets.

    Return the result, the steps taken, and whether `most` steps were enough.
    """
    grid, widths = cost_to_go.grid, np.diff(cost_to_go.grid)
    for taken in range(1, most + 1):
        before, cost_to_go = cost_to_go, bellman_step(cost_to_go, arrays, grid)
        change = np.abs(cost_to_go.e - before.e)
        # 2∫|change|, averaged over phases, bounds what the change adds to the certificate's width.
        drift = arrays.stationary @ (change[:, 1:] + change[:, :-1]) @ widths
        e_stays = _CHANGE_MARGIN * change.max() <= looseness * targets.e
        if e_stays and _DRIFT_MARGIN * drift <= looseness * targets.width:
            return cost_to_go, taken, True
    return cost_to_go, max(most, 0), False


def next_stage(later: CostToGo, arrays: ScenarioArrays, grid: Floats, tolerance: float) -> CostToGo:
    """Return one Bellman step from `later`, on `grid` refined until the deferrals are accurate."""
    target = _e_target(later.gamma, arrays, tolerance)
    while True:
        finer = split_cells(grid, chord_error(later, arrays, grid).max(axis=0) / target)
        if len(finer) == len(grid):
            return bellman_step(later, arrays, grid)
        grid = finer


def extended(
    cost_to_go: CostToGo, later: CostToGo, arrays: ScenarioArrays, tolerance: float
) -> CostToGo:
    """Continue `cost_to_go`, a Bellman step from `later`, to deferrals beyond the largest size.

    The next request has a listed size, so one more step gives `e` out there. Once the load is over
    every `y`, every next request is deferred whole, and `e` is 0.
    """
    end = float(later.y[:, -1].max()) + arrays.largest
    tail = next_stage(later, arrays, np.linspace(arrays.largest, end, _TAIL_POINTS), tolerance)
    grid = np.concatenate([cost_to_go.grid, tail.grid[1:]])
    return CostToGo(grid, np.hstack([cost_to_go.e, tail.e[:, 1:]]), cost_to_go.gamma, arrays.d)


def track_optimum(psi: Floats, estimates: Floats, d: float, last: CostToGo | None) -> CostToGo:
    """Return the cost-to-go for each row of `estimates`, with the rows in place of phases.

    It is for estimates of `p` that change in every slot, and has no certificate. A certified solve
    takes tens of Bellman steps, and a few from the `last` slot's solution are enough.
    """
    if last is None:
        cells = _CELLS if d >= 1 else _CELLS_FOR_SMALL_D
        grid = psi.max() * np.linspace(0, 1, cells + 1) ** 2  # denser near 0, for small sizes
        last = CostToGo(grid, np.zeros((len(estimates), len(grid))), 1.0, d)
    one, waits, rows = np.ones(1), np.ones(len(psi), np.intp), []
    for p, e in zip(estimates[:, None], last.e[:, None], strict=True):
        arrays = ScenarioArrays(psi, p, 1 - p.sum(axis=1), one[None], one, waits, d)
        enough = arrays.largest * _last_change(min(float(p.sum()), 1.0), d)
        cost_to_go, change = CostToGo(last.grid, e, 1.0, d), np.inf
        while change >= enough:
            before, cost_to_go = cost_to_go, bellman_step(cost_to_go, arrays, last.grid)
            change = np.abs(cost_to_go.e - before.e).max()
        rows.append(cost_to_go.e)
    return CostToGo(last.grid, np.concatenate(rows), 1.0, d)


def _last_change(arrival: float, d: float) -> float:
    """Return the change in `e` at which to stop, in units of the largest size.

    A step shrinks the error by a factor `r` of at most `arrival` times the slope of the policy for
    one size, so `change·r / (1 − r)` is left. With `d = 0` and no idle slot `r` is 1. The error
    then falls as `1/steps`, and is the root of the change.
    """
    rate = arrival * float(optimal_line(1.0, arrival, d)[0])
    geometric = _STOPPING_ERROR * (1 - rate) / rate if rate else _LARGEST_CHANGE
    return min(max(geometric, _STOPPING_ERROR**2), _LARGEST_CHANGE)
