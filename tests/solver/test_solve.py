import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import lsq_linear

import deferred_service as ds
from deferred_service.baselines import OptimalPolicy
from tests.support import ROWS, observation, scenarios, seeds


def deferred(policy, scenario, pending, demand, phase=0):
    return float(policy(observation(scenario, pending, demand, phase))[0]) * demand


@pytest.mark.parametrize("name", ROWS)
def test_reference(name):
    row, scenario, solution = ROWS[name], ds.load_scenario(name), ds.solve(name)
    low, high = solution.cost_bounds
    assert solution.cost == pytest.approx(row["optimal_cost"], rel=1e-7)
    assert low - 2e-8 * low <= row["optimal_cost"] <= high + 2e-8 * high
    assert 0 <= high - low <= 1e-7 * low
    for point in row["optimal_deferral"]:
        found = deferred(
            OptimalPolicy(name), scenario, point["pending"], point["demand"], point["phase"]
        )
        assert found == pytest.approx(point["deferred"], abs=1e-6)
    discounted = ds.evaluate(OptimalPolicy(name, gamma=0.9), name).cost
    assert discounted == pytest.approx(row["cost_of_optimum_for_gamma_0.9"], rel=1e-6)


def tree_deferral(scenario, gamma, stages, pending, demand, phase):
    """The k-stage problem's first deferral, as bounded least squares over the scenario tree."""
    nodes, level = [(None, demand, phase, 1.0)], [0]  # (parent, demand, phase, weight)
    for stage in range(stages + 1):
        start = len(nodes)
        for parent in level:
            _, _, before, weight = nodes[parent]
            for after, move in enumerate(scenario.transition[before]):
                p = scenario.p[after] if stage < stages else [0] * len(scenario.psi)
                for size, chance in zip([0, *scenario.psi], [1 - sum(p), *p], strict=True):
                    if chance * move > 1e-12:
                        nodes.append((parent, size, after, weight * gamma * move * chance))
        level = [index for index in range(start, len(nodes)) if nodes[index][1]]
    column = {i: j for j, i in enumerate(i for i, node in enumerate(nodes) if node[1])}
    matrix, target = np.zeros((2 * len(nodes), len(column))), np.zeros(2 * len(nodes))
    for index, (parent, size, _, weight) in enumerate(nodes):
        root = weight**0.5
        target[2 * index] = root * (size + (pending if parent is None else 0))
        if size:
            matrix[2 * index, column[index]] = root
        if parent is not None:
            matrix[2 * index : 2 * index + 2, column[parent]] = -root, root * scenario.d**0.5
    caps = [nodes[index][1] for index in column]
    return lsq_linear(matrix, target, (0, caps), method="bvls", tol=1e-14).x[0]


@given(scenarios(sizes=2, phases=2), seeds)
def test_stage_policies_match_a_quadratic_programme(scenario, seed):
    rng, largest = np.random.default_rng(seed), max(scenario.psi)
    gamma, stages = rng.choice([1, 0.9, 0.4]), rng.integers(4)
    policy = ds.solve(scenario, gamma=gamma).stage_policy(stages)
    for demand in *scenario.psi, 4 * largest:
        state = rng.uniform(0, largest), demand, rng.integers(len(scenario.p))
        expected = tree_deferral(scenario, gamma, stages, *state)
        assert deferred(policy, scenario, *state) == pytest.approx(expected, abs=1e-5 * largest)


def test_stage_policies_are_the_papers_sequences():
    a, b = 2, 0
    for k in range(5):
        policy = ds.solve("default").stage_policy(k)
        assert deferred(policy, ds.Scenario(), 1, 2) == pytest.approx((3 - b / 2) / (1 + a))
        a, b = 2 - 0.5 / (1 + a), 0.5 * (4 * a + b) / (1 + a)


@pytest.mark.parametrize(
    "scenario",
    [
        ds.Scenario(psi=[1, 100], p=[0.9, 0.001]),
        ds.Scenario(psi=[0.001, 1000], p=[0.5, 1e-12]),
        ds.Scenario(psi=[3, 1], p=[0.7, 0.2], d=1e4),
    ],
)
def test_far_sizes_and_large_d(scenario):
    solution = ds.solve(scenario)
    assert solution.residual < 1e-7 * solution.cost
    assert abs(ds.evaluate(solution.policy, scenario).gap) < 1e-6
    for demand, pending in itertools.product(scenario.psi, [0, min(scenario.psi)]):
        expected = tree_deferral(scenario, 1, 6, pending, demand, 0)
        assert deferred(solution.policy, scenario, pending, demand) == pytest.approx(
            expected, abs=1e-5 * max(scenario.psi)
        )


@given(scenarios(), seeds)
def test_no_perturbed_policy_beats_the_optimum(scenario, seed):
    best, (size, pace) = OptimalPolicy(scenario), np.random.default_rng(seed).normal(0, [0.03, 5])
    result = ds.evaluate(
        lambda o: (best(o)[:, 0] + size * np.cos(pace * o[:, 0])).clip(0, 1), scenario
    )
    assert result.cost >= ds.solve(scenario).cost_bounds[0] - result.error
    assert abs(ds.evaluate(best, scenario).gap) < 3e-7


@given(scenarios(), seeds)
def test_scaling_sizes_scales_the_cost_by_the_square(scenario, seed):
    c = 10 ** np.random.default_rng(seed).uniform(-3, 6)
    scaled = dataclasses.replace(scenario, psi=c * np.array(scenario.psi))
    assert ds.solve(scaled).cost == pytest.approx(c * c * ds.solve(scenario).cost, rel=1e-7)


@given(scenarios(phases=1))
def test_identical_phases_change_nothing(scenario):
    twice = dataclasses.replace(scenario, p=scenario.p * 2, transition=[[0.1, 0.9], [0.6, 0.4]])
    assert ds.solve(twice).cost == pytest.approx(ds.solve(scenario).cost, rel=1e-7)
    state = 0.3 * max(scenario.psi), scenario.psi[0]
    assert deferred(OptimalPolicy(twice), twice, *state, 1) == pytest.approx(
        deferred(OptimalPolicy(scenario), scenario, *state), abs=1e-5 * max(scenario.psi)
    )


@given(scenarios(), seeds)
def test_values_satisfy_bellmans_equation(scenario, seed):
    rng, largest = np.random.default_rng(seed), max(scenario.psi)
    gamma = rng.choice([1, 0.99, 0.5, 0])
    solution = ds.solve(scenario, gamma=gamma)
    for w in scenario.psi[0], 3 * largest:
        x, m, f = rng.uniform(0, largest), rng.integers(len(scenario.p)), rng.random()
        ahead = sum(
            move * chance * solution.value(observation(scenario, f * w, size, after))
            for after, (move, p) in enumerate(zip(scenario.transition[m], scenario.p, strict=True))
            for size, chance in zip([0, *scenario.psi], [1 - sum(p), *p], strict=True)
        )
        expected = (x + w - f * w) ** 2 + scenario.d * x * x - (solution.cost or 0) + gamma * ahead
        state = observation(scenario, x, w, m)
        assert solution.q(state, [f]) == pytest.approx(
            expected, abs=3e-6 * (1 + scenario.d) * (x + w) ** 2
        )
        assert solution.advantage(state, solution.policy(state)) < 1e-9 * (x + w) ** 2


@pytest.mark.parametrize(
    ("parameters", "cost"),
    [
        ({"p": 0}, 0),
        ({"p": 1}, 4),
        ({"p": 1, "d": 0}, 4),
        ({"d": 0}, 2**0.5),
        ({"psi": 1e-3}, 1.73841681 / 4e6),
        ({"psi": 1e6}, 1.73841681 / 4e-12),
        ({"psi": [1, 3], "p": [[1, 0], [0, 1]], "transition": [[0, 1], [1, 0]]}, 13 / 3),
    ],
)
def test_corners(parameters, cost):
    result = ds.evaluate(OptimalPolicy(parameters), parameters)
    assert (result.cost, result.optimal_cost) == pytest.approx((cost, cost), rel=1e-7, abs=0)
    assert abs(result.gap) < 1e-7


def test_rounding_makes_no_advantage_negative():
    solution, seen = ds.solve("many-sizes"), np.random.default_rng(0).uniform(0, 10, (5000, 2))
    assert solution.advantage(seen, solution.policy(seen)).min() == 0


def test_demand_beyond_the_largest_size():
    assert deferred(OptimalPolicy("default"), ds.Scenario(), 0, 20) == pytest.approx(20 / 3)


def test_what_cannot_be_certified_raises():
    with pytest.raises(ds.NumericalError, match="cannot certify"):
        ds.solve("many-sizes", tolerance=1e-16)


def test_bad_arguments():
    with pytest.raises(ValueError, match="gamma must be a finite number from 0 to 1, got 2"):
        ds.solve("default", gamma=2)
    with pytest.raises(ValueError, match="another number of phases"):
        OptimalPolicy("bursty")([0, 1])
    with pytest.raises(ValueError, match="one-hot"):
        OptimalPolicy("bursty")([0, 1, 0, 0])
    with pytest.raises(ValueError, match="finite and at least 0"):
        OptimalPolicy("default")([np.nan, 1])
