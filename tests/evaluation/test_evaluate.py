import dataclasses
import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from stable_baselines3 import PPO

import deferred_service as ds
from deferred_service.agents import make_vec_env
from deferred_service.baselines import AdaptivePolicy, ConstantPolicy, NashPolicy, OptimalPolicy
from tests.support import ROWS, scenarios, seeds, tree_cost, wild_policy


@pytest.mark.parametrize("name", ROWS)
def test_reference(name):
    row, never = ROWS[name], ds.evaluate(ConstantPolicy(0), name)
    assert never.cost == pytest.approx(row["never_defer_cost"], rel=1e-8)
    assert never.gap == pytest.approx(row["never_defer_cost"] / row["optimal_cost"] - 1, rel=1e-5)
    assert never.saving == pytest.approx(0, abs=1e-9)
    assert ds.evaluate(ConstantPolicy(0.5), name).cost == pytest.approx(
        row["defer_half_cost"], rel=1e-8
    )


@given(scenarios(sizes=2, phases=1, arrival=(0.1, 0.3)) | scenarios(sizes=1, phases=1), seeds)
def test_error_covers_the_true_error(scenario, seed):
    policy = wild_policy(seed, max(scenario.psi))
    result = ds.evaluate(policy, scenario)
    assert abs(result.cost - tree_cost(policy, scenario)) <= result.error < 1e-6 * result.cost


@pytest.mark.thorough
@given(seeds)
def test_error_covers_the_true_error_where_the_system_never_empties(seed):
    """This policy reaches few enough float32 values to follow them all, slot by slot."""
    rng = np.random.default_rng(seed)
    edge, p, psi = rng.uniform(0.8, 1.3), rng.uniform(0.2, 0.8), np.array([2.0, 3.0])

    def policy(o):
        x, w = o.astype(float).T
        return (0.3 * x + 0.25 * w + 0.3 * (x > edge) * (w == 3)) / w

    x, mass = np.zeros(1), np.ones(1)
    for _ in range(80):
        x, w, mass = np.repeat(x, 2), np.tile(psi, len(x)), np.outer(mass, [p, 1 - p]).ravel()
        u = policy(np.column_stack([x, w]).astype(np.float32)) * w
        truth = mass @ ((x + w - u) ** 2 + x**2)
        x, index = np.unique(u.astype(np.float32).astype(float), return_inverse=True)
        mass = np.bincount(index, mass)
    result = ds.evaluate(policy, {"psi": psi, "p": [p, 1 - p]})
    assert abs(result.cost - truth) <= result.error < 1e-5 * truth


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["default", "many-sizes", "bursty"])
def test_a_long_simulation_agrees(name):
    policy = wild_policy(1, max(ds.load_scenario(name).psi))
    exact, runs = ds.evaluate(policy, name), ds.rollout(policy, name, slots=4000, runs=400)
    for sampled, expected in (
        (runs.cost, exact.cost),
        (runs.regret, exact.cost - exact.optimal_cost),
    ):
        means = sampled[:, 50:].mean(axis=1)
        assert abs(means.mean() - expected) < 4 * means.std() / 20
    assert exact.regret.sum() == pytest.approx(
        exact.cost - exact.optimal_cost, abs=2e-6 * exact.cost
    )


def test_the_stationary_distribution_is_geometric_on_the_orbit():
    result = ds.evaluate(NashPolicy("default"), "default")
    assert result.pending[:3] == pytest.approx([0, 0.563017928, 0.563017928 * 1.171572875])
    assert result.probability[0, :3] == pytest.approx([0.5, 0.25, 0.125])
    assert result.probability.sum() == pytest.approx(1)


def test_regret_lies_where_the_policy_errs():
    best = OptimalPolicy("bursty")
    regret = ds.evaluate(
        lambda o: best(o)[:, 0] * ((o[:, 1] != 4) | (o[:, 3] == 0)), "bursty"
    ).regret
    assert regret[1, :, 1].sum() == pytest.approx(regret.sum(), rel=1e-6)


def test_a_cycle():
    result = ds.evaluate(lambda o: o[:, 0] < 1, {"p": 1})
    assert result.cost == pytest.approx((0 + 16 + 4) / 2, rel=1e-9)


def test_recurrent_classes_weigh_as_the_first_arrival_decides():
    def policy(o):
        x, w = o.astype(float).T
        return np.where(x == 0, w / 4, x) / w  # holds 0.5 or 0.75 for ever

    result = ds.evaluate(policy, {"psi": [2, 3], "p": [0.3, 0.7]})
    truth = 0.3 * (4 + 0.5**2) + 0.7 * (9 + 0.75**2)
    assert abs(result.cost - truth) <= result.error < 1e-4


@pytest.mark.thorough
def test_no_mass_leaks_past_a_threshold_that_is_never_crossed():
    def low(o):
        x, w = o.astype(float).T
        return (0.5 * x + 0.1 * w) / w  # stays below 0.6

    scenario = {"psi": [2, 3], "p": [0.5, 0.5]}
    result = ds.evaluate(lambda o: np.where(o[:, 0] > 0.600001, 1.0, low(o).clip(0, 1)), scenario)
    mean, square = 0.5, (0.065 + 0.1 * 0.5 * 2.5) / 0.75
    truth = 1.25 * square + 0.9 * mean * 2.5 + 0.81 * 6.5
    assert abs(result.cost - truth) <= result.error < 1e-4


@pytest.mark.thorough
def test_a_rough_policy_gets_a_wide_error_and_a_warning():
    def hashed(o):
        return (o[:, 0].astype(float) * 1e6 + o[:, 1] / 7) % 1

    with pytest.warns(UserWarning, match="so rough"):
        result = ds.evaluate(hashed, "mostly-large")
    assert (
        abs(result.cost - ds.rollout(hashed, "mostly-large", slots=2000, runs=200).cost.mean())
        < result.error
    )


def test_a_torch_network():
    torch.manual_seed(0)
    net = torch.nn.Sequential(
        torch.nn.Linear(2, 64), torch.nn.Tanh(), torch.nn.Linear(64, 1), torch.nn.Sigmoid()
    )
    truth = tree_cost(lambda o: net(torch.tensor(o)).detach().numpy(), ds.Scenario())
    assert ds.evaluate(net, "default").cost == pytest.approx(truth, rel=1e-6)


_noise, _calls = np.random.default_rng(0), itertools.count()


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (AdaptivePolicy(2, 1), "returns a state.*rollout"),
        (lambda o: _noise.random(len(o)), "two ways.*rollout"),
        (lambda o: 0.3 * (_noise.random(len(o)) < 0.01), "two ways"),
        (lambda o: np.full(len(o), next(_calls) / 1000), "two ways"),
        (lambda o: np.full(len(o), o[:, 0].mean() / 2), "two ways"),
        (lambda o: np.full(len(o), np.nan), "finite.*got nan"),
        (lambda o: o, r"must have shape \(1024, 1\)"),
        (lambda o: 0.3, "must have shape"),
        (lambda o: None, "got None"),
        ("optimal", "a policy is an object with predict"),
        (OptimalPolicy, "a policy is an object with predict"),
    ],
)
def test_what_has_no_exact_score_is_refused(policy, message):
    with pytest.raises(ValueError, match=message):
        ds.evaluate(policy, "default")


def test_actions_in_another_range_do_not_pass_unnoticed():
    with pytest.warns(UserWarning, match="clipped for 100%"):
        assert ds.evaluate(lambda o: np.full(len(o), -0.5), "default").cost == pytest.approx(2)
    with pytest.raises(ValueError, match="as_policy"):
        ds.evaluate(PPO("MlpPolicy", make_vec_env()), "default")


def test_a_jump_between_two_grid_points_that_are_only_hit_exactly():
    """The truth is from following the distribution over float32 values, slot by slot."""
    scenario = {
        "psi": [4.247036062897069, 1.2292471844758206],
        "p": [[0.10017346771845966, 0.8273549014656122], [0.5424407083691956, 0.28289934931687705]],
        "d": 0.4211352849260646,
        "transition": [
            [0.0641715137726584, 0.9358284862273416],
            [0.3526982338674356, 0.6473017661325644],
        ],
    }
    edges, steps = (
        [1.6793893422, 1.5435209313, 0.0235566435, 0.2414751898],
        [0.25460619, 0.06642374, -0.04668774, -0.01941785],
    )

    def policy(o):
        x = o[:, :1].astype(float)
        return 0.45 - 0.22397982694 * x[:, 0] / 4.247036062897 + (x > edges) @ steps

    assert ds.evaluate(policy, scenario).cost == pytest.approx(7.45138676, rel=3e-7)


@pytest.mark.parametrize("share", [1e-5, -1e-5])
def test_a_solver_that_disagrees_with_the_slot_costs_is_caught(share, monkeypatch):
    solution = ds.solve("bursty")
    wrong = dataclasses.replace(solution, cost=solution.cost * (1 + share))
    monkeypatch.setattr("deferred_service.solver.Solver.solve", lambda *_: wrong)
    with pytest.raises(ds.NumericalError, match=r"not the optimum .* plus its mean advantage"):
        ds.evaluate(ConstantPolicy(0.3), "bursty")


@pytest.mark.parametrize("name", ROWS)
def test_the_gaps_bounds_hold_the_true_gap(name):
    row, result = ROWS[name], ds.evaluate(ConstantPolicy(0.5), name)
    (low, high), optimum = result.gap_bounds, ds.solve(name).cost_bounds
    assert low < row["defer_half_cost"] / row["optimal_cost"] - 1 < high < low + 2e-6
    assert (1 + low) * optimum[1] == pytest.approx(result.cost - result.error, rel=1e-12)
    assert (1 + high) * optimum[0] == pytest.approx(result.cost + result.error, rel=1e-12)
    assert result.method == "exact"


def test_the_mean_deferral_and_the_saving_by_hand():
    result = ds.evaluate(ConstantPolicy(0.25), "default")
    assert (result.cost, result.deferred) == pytest.approx((1.75, 0.25))
    assert result.saving == pytest.approx(0.25 / (2 - ROWS["default"]["optimal_cost"]))
    assert ds.evaluate(ConstantPolicy(0.25), {"p": 1}).saving is None
