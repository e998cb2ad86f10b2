"""`error` where it is not tiny: on grids that are kept coarse, and on chains that mix slowly."""

import numpy as np
import pytest
from hypothesis import given

import deferred_service as ds
from deferred_service.baselines import ConstantPolicy, OptimalPolicy
from deferred_service.evaluation import budget, method_for
from tests.support import ROWS, scenarios, seeds, tree_cost, wild_policy


def on_a_grid_of(points, policy, scenario):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(budget, "GRID_POINTS", points)
        return method_for(scenario).evaluate(policy)


@given(scenarios(sizes=1, phases=1, arrival=(0.5, 0.95)), seeds)
def test_error_covers_the_true_error_on_a_coarse_grid(scenario, seed):
    policy = wild_policy(seed, max(scenario.psi))
    result = on_a_grid_of(24, policy, scenario)
    assert abs(result.cost - tree_cost(policy, scenario)) <= result.error


@pytest.mark.parametrize("scenario", ["many-sizes", "bursty", "ev-daily"])
def test_the_cells_correct_most_of_a_smooth_policys_error(scenario):
    result = on_a_grid_of(40, OptimalPolicy(scenario), scenario)
    assert abs(result.cost - result.optimal_cost) < result.error / 50


def test_the_correction_follows_the_mass_into_the_next_phase():
    """Two busy slots and an idle one, so the cost is a plain mean over pairs of sizes."""
    psi, cycle = np.linspace(1, 4, 25), np.roll(np.eye(3), 1, axis=1)
    scenario = {"psi": psi, "p": [[0.04] * 25] * 2 + [[0] * 25], "d": 0, "transition": cycle}
    first, second = np.meshgrid(psi, psi)
    x = 0.2 * first
    u = (0.2 + 0.1 * x) * second
    truth = np.mean((first - x) ** 2 + (x + second - u) ** 2 + u**2) / 3
    result = on_a_grid_of(20, lambda o: 0.2 + 0.1 * o[:, 0], scenario)
    assert abs(result.cost - truth) < result.error / 50


def test_a_coarse_grid_that_leaks_past_a_threshold_says_so():
    """The pending value stays under 0.6, but the grid's split takes it over, into a trap."""

    def policy(o):
        x, w = o.astype(float).T
        return np.where(x > 0.600001, 1.0, (0.5 * x + 0.1 * w) / w)

    result = on_a_grid_of(24, policy, {"psi": [2, 3], "p": [0.5, 0.5]})
    truth = 1.25 * (0.065 + 0.125) / 0.75 + 0.9 * 0.5 * 2.5 + 0.81 * 6.5
    assert 1 < abs(result.cost - truth) <= result.error


@pytest.mark.parametrize("sizes", [1, 20])  # few pending values, or too many to follow
def test_a_trap_that_takes_1e9_slots_to_reach_is_within_the_error(sizes):
    psi = np.linspace(2, 2.5, sizes)

    def policy(o):
        x, w = o.astype(float).T
        return np.where((x > 0.9) | (w == 3), 1 / w, 0.01)  # the rare size starts it holding 1

    scenario = {"psi": [*psi, 3], "p": [*np.full(sizes, (1 - 1e-9) / sizes), 1e-9]}
    with pytest.warns(UserWarning, match="known only to"):
        result = ds.evaluate(policy, scenario)
    assert abs(result.cost - (np.mean(psi**2) + 1)) <= result.error < 0.1


def test_the_regret_by_state_adds_up_where_the_cost_needs_no_fine_grid():
    scenario = {"psi": np.linspace(1, 9, 300), "p": np.full(300, 0.003)}
    result = ds.evaluate(ConstantPolicy(0.9), scenario)
    excess = result.cost - result.optimal_cost
    assert result.regret.sum() == pytest.approx(excess, abs=2e-6 * result.cost)


def test_a_cycle_that_is_too_large_to_solve_is_refused(monkeypatch):
    monkeypatch.setattr(budget, "DIRECT_MOVES", 0)
    with pytest.raises(ds.NumericalError, match=r"has not settled.*use rollout"):
        ds.evaluate(lambda o: o[:, 0] < 1, {"p": 1})


def test_a_grid_that_the_scenarios_size_keeps_coarse_is_not_blamed_on_the_policy(monkeypatch):
    monkeypatch.setattr(budget, "GRID_NUMBERS", 160)
    with pytest.warns(UserWarning, match=r"scenario is so large.*fewer sizes"):
        result = ds.evaluate(OptimalPolicy("many-sizes"), "many-sizes")
    assert abs(result.cost - ROWS["many-sizes"]["optimal_cost"]) <= result.error


@pytest.mark.thorough
def test_the_200_points_of_the_largest_scenarios_score_a_system_that_rarely_empties(monkeypatch):
    monkeypatch.setattr(budget, "GRID_NUMBERS", 200 * 1000)
    p = np.random.default_rng(0).dirichlet(np.ones(100), 10) * 0.995
    scenario = ds.Scenario(psi=range(1, 101), p=p, transition=np.roll(np.eye(10), 1, axis=1))
    result = ds.evaluate(OptimalPolicy(scenario), scenario)  # a warning would fail the test
    assert abs(result.gap) < 1e-6
