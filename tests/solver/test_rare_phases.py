"""Phases that change very rarely, and many phases."""

import dataclasses

import numpy as np
import pytest
from scipy import sparse

import deferred_service as ds
from deferred_service.baselines import ConstantPolicy
from deferred_service.model import arrays_of
from tests.support import ROWS, observation

QUIET, BUSY = ROWS["default"]["optimal_cost"], ROWS["busy"]["optimal_cost"]


def sticky(leave_quiet, leave_busy):
    moves = [[1 - leave_quiet, leave_quiet], [leave_busy, 1 - leave_busy]]
    return ds.Scenario(p=[[0.5], [0.85]], transition=moves)


@pytest.mark.parametrize("rare", [1e-13, 1e-17, 1e-300])
def test_phases_that_last_for_ages_are_two_scenarios(rare):
    scenario = sticky(rare, 3 * rare)
    solution = ds.solve(scenario)
    assert solution.cost == pytest.approx(0.75 * QUIET + 0.25 * BUSY, rel=1e-7)
    assert abs(ds.evaluate(solution.policy, scenario).gap) < 1e-6
    half = 0.75 * ROWS["default"]["defer_half_cost"] + 0.25 * ROWS["busy"]["defer_half_cost"]
    assert ds.evaluate(ConstantPolicy(0.5), scenario).cost == pytest.approx(half, rel=1e-7)
    quiet, busy = (solution.value(observation(scenario, 0, 0, phase)) for phase in (0, 1))
    assert busy - quiet == pytest.approx((BUSY - QUIET) / (4 * rare), rel=1e-6)


@pytest.mark.parametrize(("moves", "phase"), [((1e-300, 0.5), 0), ((0.5, 1e-300), 1)])
def test_a_phase_that_hardly_occurs_changes_nothing(moves, phase):
    scenario, alone = sticky(*moves), ds.solve(["default", "busy"][phase])
    solution = ds.solve(scenario)
    assert solution.cost == pytest.approx(alone.cost, rel=1e-7)
    value = solution.value(observation(scenario, 1, 2, phase))
    assert value == pytest.approx(alone.value([1, 2]), rel=1e-5)


def test_rare_moves_in_a_row_neither_overflow_nor_vanish():
    r = 1e-300
    ladder = np.array([[0, 1, 0, 0], [r, 0, 1, 0], [0, r, 0, 1], [0, 0, r, 1]])
    for order in [0, 1, 2, 3], [3, 2, 1, 0], [0, 3, 1, 2], [3, 0, 2, 1]:
        p = np.array([[0.1], [0.2], [0.3], [0.5]])[order]
        scenario = ds.Scenario(p=p, transition=ladder[np.ix_(order, order)])
        assert ds.solve(scenario).cost == pytest.approx(QUIET, rel=1e-7)


def test_values_beyond_any_float_are_refused_with_the_way_out():
    solution, seen = ds.solve(sticky(1e-320, 1e-320)), [0, 2, 1, 0]
    assert solution.advantage(seen, [0]) == pytest.approx(
        ds.solve("default").advantage([0, 2], [0])
    )
    with pytest.raises(ds.NumericalError, match="use advantage"):
        solution.value(seen)


def relative_values(moves, costs):
    scenario = ds.Scenario(p=np.zeros((len(moves), 1)), transition=moves)
    return arrays_of(scenario).phase_values(np.array(costs), 1)


def test_relative_values_of_two_loosely_joined_groups():
    """Within each pair the phase moves fast, so values differ by the pairs' means, over 2·rare."""
    rare = 1e-40
    moves = np.kron(np.eye(2), np.full((2, 2), 0.5)) + rare * np.fliplr(np.eye(4))
    values = relative_values(moves, [1.0, 3, 4, 8])
    assert values == pytest.approx(np.array([-1, -1, 1, 1]) / rare)


def test_a_long_cycle_of_phases_costs_what_its_short_period_does():
    short = ds.Scenario(
        psi=[1, 3], p=[[0.1, 0.8], [0.5, 0.1], [0.2, 0.3]], transition=np.roll(np.eye(3), 1, axis=1)
    )
    long = dataclasses.replace(short, p=short.p * 30, transition=np.roll(np.eye(90), 1, axis=1))
    assert sparse.issparse(arrays_of(long).expect_next(sparse.eye_array(90)))  # as its moves are
    assert ds.solve(long).cost == pytest.approx(ds.solve(short).cost, rel=1e-7)

    def policy(o):
        return 0.2 + 0.1 * o[:, 0]

    assert ds.evaluate(policy, long).cost == pytest.approx(
        ds.evaluate(policy, short).cost, rel=1e-6
    )


def test_deferrals_are_accurate_in_a_phase_that_the_cost_hardly_feels():
    """From the rare phase 1 on, this is `mostly-small` for ages."""
    moves = [[1, 1e-24], [1e-12, 1 - 1e-12]]
    scenario = ds.Scenario(psi=[1, 3], p=[[0, 0.01], [0.7, 0.2]], transition=moves)
    seen = np.c_[np.linspace(0, 3, 3001), np.ones(3001)]
    expected = ds.solve("mostly-small", tolerance=1e-9).policy(seen)
    found = ds.solve(scenario).policy(np.c_[seen, np.tile([0, 1], (3001, 1))])
    assert found == pytest.approx(expected, abs=3e-5)  # 100·tolerance of the largest size


def test_relative_values_are_not_anchored_in_a_rare_phase():
    moves = np.array([[0, 1, 0], [1e-15, 0.3, 0.7], [0, 0.7, 0.3]])
    values = relative_values(moves, [0.9, 0.1, 0.7])
    assert values == pytest.approx([0.5 - 0.3 / 1.4, -0.3 / 1.4, 0.3 / 1.4])
