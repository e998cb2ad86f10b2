"""The optimum for an estimate of `p` that changes in every slot, without a certificate.

A certified solve takes tens of Bellman steps, and a few from the last slot's solution are enough.
"""

import numpy as np

from deferred_service.model import Floats, ScenarioArrays
from deferred_service.solver._bellman import bellman_step
from deferred_service.solver._closed_form import optimal_line
from deferred_service.solver._cost_to_go import CostToGo

# Deferrals are to be within 3e-4 of the largest size: half for the grid, a third for stopping.
# The grid errs most at the kink where a cap sets in. There the policy's slope drops to 0 from at
# most 0.39 if d ≥ 1, and from up to 1 if d is smaller.
_CELLS, _CELLS_FOR_SMALL_D = 384, 1536
_STOPPING_ERROR = 1e-4
_LARGEST_CHANGE = 3e-5  # in the last step: a tenth of the promise, in case the rate is misjudged


def track_optimum(psi: Floats, estimates: Floats, d: float, last: CostToGo | None) -> CostToGo:
    """Return the cost-to-go for each row of `estimates`, with the rows in place of phases."""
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
