"""The certificate holds for any cost-to-go, however poor, and between the points of its grid."""

import numpy as np
import pytest
from hypothesis import given

import deferred_service as ds
from deferred_service.model import arrays_of
from deferred_service.solver import (
    CostToGo,
    bellman_step,
    certify,
    chord_error,
    optimal_cost_to_go,
    slack_between_points,
)
from tests.support import ROWS, scenarios, seeds


@pytest.mark.parametrize("name", ["mostly-large", "mostly-small", "many-sizes", "bursty"])
@pytest.mark.parametrize("tolerance", [0.5, 1e-2, 1e-4])
def test_loose_bounds_hold_the_reference(name, tolerance):
    solution, truth = ds.solve(name, tolerance=tolerance), ROWS[name]["optimal_cost"]
    low, high = solution.cost_bounds
    assert low < truth < high
    assert low < solution.cost < high
    assert solution.residual == high - low <= tolerance * truth


@given(scenarios(), seeds)
def test_the_width_and_the_deferrals_keep_to_the_tolerance(scenario, seed):
    tolerance = 10 ** np.random.default_rng(seed).uniform(-8, -5)
    solution, tight = ds.solve(scenario, tolerance=tolerance), ds.solve(scenario, tolerance=1e-9)
    assert solution.residual <= tolerance * tight.cost
    largest, phases = max(scenario.psi), len(scenario.p)
    for size in scenario.psi:
        seen = np.c_[np.linspace(0, largest, 999), np.full(999, size)]
        seen = np.c_[seen, np.eye(phases)[np.arange(999) % phases]] if phases > 1 else seen
        distance = np.abs(solution.policy(seen) - tight.policy(seen)).max() * size
        assert distance <= (100 * tolerance + 1e-7) * largest


def true_residual(cost_to_go, scenario, points=801):
    """`Th − h` on a fine grid, with `h` by quadrature and the minimum by trying every deferral."""
    grid, d = cost_to_go.grid, scenario.d
    u = np.union1d(np.linspace(0, grid[-1], points), [*grid, *scenario.psi])
    e = np.array([np.interp(u, grid, row) for row in cost_to_go.e])
    area = np.cumsum((e[:, 1:] + e[:, :-1]) * np.diff(u), axis=1)
    h = (1 + d) * u**2 + np.pad(area, ((0, 0), (1, 0)))
    expected = np.zeros_like(h)
    for phase, p in enumerate(scenario.p):
        for w, chance in zip([0, *scenario.psi], [1 - sum(p), *p], strict=True):
            total = (u[:, None] + w - u[u <= w]) ** 2 + cost_to_go.gamma * h[phase, u <= w]
            expected[phase] += chance * (total.min(axis=1) + d * u**2)
    return u, np.array(scenario.transition) @ expected - h


def assert_certified(cost_to_go, scenario):
    arrays = arrays_of(scenario)
    grid, chord = cost_to_go.grid, chord_error(cost_to_go, arrays, cost_to_go.grid)
    low, high = certify(cost_to_go, arrays, chord)
    u, residual = true_residual(cost_to_go, scenario)
    trying = (3 + scenario.d) * (arrays.largest / 1600) ** 2  # misses the minimum by half a step
    assert (low <= residual.min(axis=1) + 1e-12).all()
    assert (residual.max(axis=1) <= high + trying).all()
    nearest = u.searchsorted(grid)[np.abs(u[:, None] - grid).argmin(axis=1)]
    slack = slack_between_points(cost_to_go, arrays, chord)[:, grid[1:-1].searchsorted(u)]
    assert (np.abs(residual - residual[:, nearest]) <= slack + trying).all()


@given(scenarios(), seeds)
def test_the_bounds_hold_between_the_points_of_a_coarse_grid(scenario, seed):
    rng, arrays = np.random.default_rng(seed), arrays_of(scenario)
    grid = np.linspace(0, arrays.largest, rng.integers(2, 6))
    cost_to_go = CostToGo(
        grid, np.zeros((arrays.phases, len(grid))), rng.choice([1, 0.8]), arrays.d
    )
    for steps in 1, 2, 60:  # at last it is a fixed point on the grid, and only the chords err
        for _ in range(steps):
            cost_to_go = bellman_step(cost_to_go, arrays, grid)
        assert_certified(cost_to_go, scenario)


@pytest.mark.parametrize("tilt", [-0.2, 0.2])
def test_the_bounds_hold_where_the_residual_peaks_inside_a_cell(tilt):
    """One size has a straight `e`. Tilted about its middle, the residual is a bare parabola."""
    scenario = ds.Scenario()
    best = optimal_cost_to_go(scenario)
    tilted = CostToGo(best.grid, best.e + np.array([tilt, -tilt]), 1.0, 1.0)
    residual = true_residual(tilted, scenario)[1][0]
    assert np.ptp(residual) > 2 * abs(residual[-1] - residual[0])
    assert_certified(tilted, scenario)


@given(scenarios(), seeds)
def test_the_chord_error_bounds_what_a_grid_loses(scenario, seed):
    arrays, cells = arrays_of(scenario), np.random.default_rng(seed).integers(1, 30)
    later = bellman_step(optimal_cost_to_go(scenario), arrays, np.linspace(0, arrays.largest, 65))
    grid, fine = (np.linspace(0, arrays.largest, n * cells + 1) for n in (1, 50))
    lost = bellman_step(later, arrays, fine).e - bellman_step(later, arrays, grid).on(fine).e
    worst = np.abs(lost[:, 1:]).reshape(arrays.phases, cells, 50).max(axis=2)
    assert (worst <= chord_error(later, arrays, grid) + 1e-12 * arrays.largest).all()
