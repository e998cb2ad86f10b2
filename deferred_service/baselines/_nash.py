"""The equilibrium of selfish customers, and what one gains by deviating while the others do not.

A customer who meets `x` pending, brings `w` and defers `u` expects to pay

    (w − u)(x + w − u) + u·(u + e(u)) + d·u²  =  w·(x + w) − (x + 2w)·u + (2 + d)·u² + u·e(u)

where `e(u)` is the expected part of the next request that is served at once. Only `e` depends on
the policy. It is tabulated on a grid that is refined at its kinks and jumps.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from deferred_service.model import (
    Floats,
    ScenarioArrays,
    ScenarioLike,
    arrays_of,
    fraction_of,
    load_scenario,
    require_one_slot,
    split_cells,
)
from deferred_service.policies import ActionTable, MemorylessPolicy

_MAX_ACTIONS = 8_000_000  # kept in the table: 64 MB
_ACCURACY = 2e-7  # of e, in units of the largest size


class NashPolicy(MemorylessPolicy):
    """The symmetric Nash equilibrium, in which each customer minimises their own payment.

    In phase `m`, it defers `a_m·(pending + 2·demand − S_m)`, clipped to `[0, demand]`, for two
    constants `a_m` and `S_m`. With one size, this is Theorem 5.1 of the paper. If the clipping
    takes effect in some state, the policy is only close to an equilibrium.

    Args:
        scenario: A scenario with one slot of waiting, or its name or file.

    Example:
        >>> import deferred_service as ds
        >>> from deferred_service.baselines import NashPolicy
        >>> policy = NashPolicy("default")
        >>> policy.approximate
        False
        >>> print(f"{ds.evaluate(policy, 'default').gap:.1%}")
        0.7%
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        self._arrays = arrays_of(require_one_slot(load_scenario(scenario), "the Nash policy"))
        self._slope, self._shift = _equilibrium(self._arrays)

    @property
    def approximate(self) -> bool:
        """Whether the clipping can take effect, so that this is not an exact equilibrium."""
        arrays, slope = self._arrays, self._slope[:, None]
        lowest = slope * (2 * arrays.psi - self._shift[:, None])
        highest = lowest + slope * arrays.largest
        return bool((((lowest < 0) | (highest > arrays.psi)) & (arrays.p > 0)).any())

    @cached_property
    def exploitability(self) -> float:
        """The most that one customer can save by deviating, in any state."""
        table = ActionTable(self, self._arrays, np.ones_like(self._arrays.p))
        return worst_gain(table, self._arrays)

    def __repr__(self) -> str:
        return f"NashPolicy({'approximate' if self.approximate else 'exact'})"

    def _fractions(self, observation: ArrayLike) -> Floats:
        pending, demand, phase = self._arrays.layout.read(observation)
        return fraction_of(self._slope[phase] * (pending + 2 * demand - self._shift[phase]), demand)


def _equilibrium(arrays: ScenarioArrays) -> tuple[Floats, Floats]:
    """Solve `a = 1 / (2(2 + d − M(P·a)))` and `S = M((1 − 2a)·μ + a·P·S)`.

    `M` is the transition matrix, `P` the probability of an arrival and `μ` the mean demand.

    These ignore the clipping. Iterating best responses would not mend that: a response depends on
    the slope of the others' policy, so the noise of a grid grows from round to round.
    """
    arrival, mean = arrays.p.sum(axis=1), arrays.p @ arrays.psi
    slope = np.zeros(arrays.phases)
    for _ in range(30):  # each round shrinks the error by a factor of 0.18 or less
        slope = 1 / (2 * (2 + arrays.d - arrays.expect_next(arrival * slope)))
    system = np.eye(arrays.phases) - arrays.transition * (slope * arrival)
    shift: Floats = np.linalg.solve(system, arrays.expect_next((1 - 2 * slope) * mean))
    return slope, shift


def gains(
    table: ActionTable, arrays: ScenarioArrays, pending: Floats
) -> Iterator[tuple[int, Floats]]:
    """Yield, for each column of `table`, its index and the gains at `pending`."""
    grid, served = _served_next(table, arrays)
    for phase in range(arrays.phases):
        columns = table.of_phase(phase)
        for column, fraction in enumerate(table.fractions(pending, columns).T, columns.start):
            demand = table.demand[column]
            yield column, _gain(grid, served[phase], arrays.d, pending, demand, fraction * demand)


def worst_gain(table: ActionTable, arrays: ScenarioArrays) -> float:
    """Return the largest gain over all pending values from 0 to the largest size."""
    pending, _ = _served_next(table, arrays)
    return max(float(gain.max()) for _, gain in gains(table, arrays, pending))


def _served_next(table: ActionTable, arrays: ScenarioArrays) -> tuple[Floats, Floats]:
    """Return a grid and `e` on it, shape `(phases, points)`."""

    def served(points: Floats) -> Floats:
        now = np.empty((arrays.phases, len(points)))
        for phase in range(arrays.phases):
            columns = table.of_phase(phase)
            mean_demand = table.p[columns] * table.demand[columns]
            now[phase] = (1 - table.fractions(points, columns)) @ mean_demand
        return arrays.expect_next(now)

    most = int(np.clip(_MAX_ACTIONS // len(table.phase), 257, 20_000))
    start = np.linspace(0, 1, min(513, most // 4))
    grid = arrays.largest * np.union1d(start, start**3)
    for _ in range(8):
        e, middle = served(grid), (grid[1:] + grid[:-1]) / 2
        bend = np.abs(served(middle) - (e[:, 1:] + e[:, :-1]) / 2).max(axis=0)
        bend[np.diff(grid) < 2e-7 * grid[1:]] = 0  # float32 sees no more
        finer = split_cells(grid, np.where(bend > _ACCURACY * arrays.largest, 8, 1))
        if len(finer) == len(grid) or 2 * len(finer) > most:
            break
        grid = finer
    grid = np.union1d(grid, (grid[1:] + grid[:-1]) / 2)
    return grid, served(grid)


def _gain(
    grid: Floats, served: Floats, d: float, pending: Floats, demand: float, deferred: Floats
) -> Floats:
    """Return what `deferred` costs a customer beyond the best deferral. `served` is `e`."""
    from scipy.optimize import isotonic_regression

    pull = pending + 2 * demand

    def pays(u: Floats) -> Floats:
        result: Floats = u * ((2 + d) * u + np.interp(u, grid, served) - pull)
        return result

    points = np.append(grid[grid < demand], demand)
    e, width = np.interp(points, grid, served), np.diff(points)
    tilt = np.diff(e) / width
    # The best grid point is where the convex hull of the payment has slope `pull`.
    slopes = (2 + d) * (points[1:] + points[:-1]) + e[1:] + tilt * points[:-1]
    corner = isotonic_regression(slopes, weights=width).x.searchsorted(pull)
    least = pays(points[corner])
    for cell in (corner - 1).clip(min=0), corner.clip(max=len(width) - 1):
        curvature = np.maximum(2 + d + tilt[cell], 1e-9)
        vertex = (pull - e[cell] + tilt[cell] * points[cell]) / (2 * curvature)
        least = np.minimum(least, pays(vertex.clip(points[cell], points[cell + 1])))
    return np.maximum(pays(deferred) - least, 0.0)
