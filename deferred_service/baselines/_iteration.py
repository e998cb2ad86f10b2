"""Value iteration on a grid that is refined wherever the policy has kinks."""

import numpy as np

from deferred_service._support.checks import NumericalError
from deferred_service.baselines._bellman import backup, chord_error, residual_range
from deferred_service.baselines._closed_form import demand_moments
from deferred_service.baselines._curve import Curve
from deferred_service.model._grid import even_pieces, split_cells
from deferred_service.model._law import Law
from deferred_service.model._types import Floats

_DEFERRAL_TOLERANCE = 15  # times `tolerance`, times the largest size
_MAX_POINTS = 100_000
_MAX_WORK = 3e10  # requests answered, over all backups
_MAX_BACKUPS = 60_000


def zero_stage(law: Law, gamma: float) -> Curve:
    """The paper's 0-stage problem, in which no request follows."""
    return Curve(np.linspace(0, law.largest, 65), np.zeros((law.phases, 65)), gamma, law.d)


def _chord_tolerance(curve: Curve, law: Law, tolerance: float) -> float:
    """An error in `f` moves the deferral by at most its `1 + gamma·d`-th part."""
    return _DEFERRAL_TOLERANCE * tolerance * law.largest * (1 + curve.gamma * law.d)


def iterate(law: Law, gamma: float, tolerance: float) -> tuple[Curve, Floats, Floats, int]:
    """Return a certified curve, its `residual_range` and the number of backups."""
    curve = zero_stage(law, gamma)
    allowed = tolerance * demand_moments(law)[0] / 2  # no policy halves the cost of never deferring
    accuracy = _chord_tolerance(curve, law, tolerance)
    trust = 4.0  # the chord bounds add up to more than the residual's range, by about this factor
    backups, work, roughness = 0, 0.0, 1e4
    while True:
        grid, width = curve.grid, np.diff(curve.grid)
        settled = False
        while not settled and backups < _MAX_BACKUPS and work < _MAX_WORK:
            f = backup(curve, law, grid)
            change = np.abs(f - curve.f)
            curve = Curve(grid, f, gamma, law.d)
            backups, work = backups + 1, work + np.count_nonzero(law.p) * len(grid)
            # A grid that is still rough is not worth full convergence.
            drift = law.stationary @ (change[:, 1:] + change[:, :-1]) @ width
            settled = max(50 * change.max() / accuracy, 10 * drift / allowed) <= roughness
        chord = chord_error(curve, law, grid)
        need = law.stationary @ chord * width / (trust * allowed)
        pieces = chord.max(axis=0) / accuracy
        if roughness == 1 and need.sum() <= 1 and pieces.max() <= 2:
            low, high = residual_range(curve, law, chord)
            if (excess := float(law.stationary @ (high - low)) / allowed) <= 1:
                return curve, low, high, backups
            trust /= 2 * excess
            need *= 2 * excess
        if need.sum() > 1:
            pieces = np.maximum(pieces, even_pieces(need))
        roughness = max(1.0, pieces.max() / 32)
        finer = split_cells(grid, pieces) if need.sum() > 1 or pieces.max() > 2 else grid
        if not settled or len(finer) > _MAX_POINTS or trust < 1e-9:
            low, high = residual_range(curve, law, chord)
            raise NumericalError(
                f"cannot certify the optimum to tolerance={tolerance:g}: after {backups:,} "
                f"iterations on {len(grid):,} points the bounds are "
                f"{law.stationary @ low:.12g} and {law.stationary @ high:.12g}"
            )
        curve = curve.on(finer)


def next_stage(curve: Curve, law: Law, grid: Floats, tolerance: float) -> Curve:
    """Return one backup of `curve`, on `grid` refined until the deferrals are accurate."""
    accuracy = _chord_tolerance(curve, law, tolerance)
    while True:
        finer = split_cells(grid, chord_error(curve, law, grid).max(axis=0) / accuracy)
        if len(finer) == len(grid):
            return Curve(grid, backup(curve, law, grid), curve.gamma, law.d)
        grid = finer


def extended(curve: Curve, previous: Curve, law: Law, tolerance: float) -> Curve:
    """Continue `curve`, a backup of `previous`, to deferrals beyond the largest size.

    Those follow from the deferrals of listed sizes in one backup. Far enough out, every next
    request is deferred whole, and `f` is 0.
    """
    end = float(previous.y[:, -1].max()) + law.largest
    tail = next_stage(previous, law, np.linspace(law.largest, end, 33), tolerance)
    grid = np.concatenate([curve.grid, tail.grid[1:]])
    return Curve(grid, np.hstack([curve.f, tail.f[:, 1:]]), curve.gamma, law.d)
