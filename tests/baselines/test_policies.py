import itertools

import numpy as np
import pytest
from scipy.stats import binom
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

import deferred_service as ds
from deferred_service import baselines
from deferred_service.agents import make_vec_env
from deferred_service.baselines import (
    BASELINES,
    AdaptivePolicy,
    ConstantPolicy,
    OptimalPolicy,
    PlugInPolicy,
    baseline,
)
from deferred_service.model import FlatState
from tests.support import REFERENCE, ROWS


@pytest.mark.parametrize("name", BASELINES)
def test_evaluate_policy_takes_every_baseline(name):
    policy, env = baseline(name, ds.Scenario()), make_vec_env(n_envs=4, seed=0, for_learning=False)
    mean, _ = evaluate_policy(policy, VecMonitor(env), n_eval_episodes=4)
    expected = ds.rollout(policy, "default", slots=200, runs=4).cost.mean() * 200
    assert -mean == pytest.approx(expected, rel=1e-5)  # VecMonitor sums in float32
    action, _ = policy.predict(np.float32([0, 2]))
    assert action in env.action_space


@pytest.mark.parametrize("name", ROWS)
def test_the_best_constant_is_best(name):
    best = ConstantPolicy.best(name).fraction
    below, at, above = (ds.evaluate(ConstantPolicy(best + e), name).cost for e in (-1e-3, 0, 1e-3))
    assert below > at < above


def feed(policy, demands, state=None):
    for demand in demands:
        action, state = policy.predict(np.float32([0.5, demand]), state, episode_start=np.ones(1))
    return action, state


@pytest.mark.parametrize(
    ("psi", "pattern", "p"), [([2], [2, 0, 2, 2], [0.75]), ([3, 1], [1, 0, 3, 1], [0.25, 0.5])]
)
def test_plug_in_serves_at_once_and_then_commits_for_good(psi, pattern, p):
    policy = PlugInPolicy(psi, 1, epsilon=0.3, confidence=0.94 if len(psi) == 1 else 0.88)
    assert policy.samples == 20
    action, state = feed(policy, pattern * 5)
    assert action == 0
    action, later = feed(policy, [psi[0]] * 50, state)
    assert policy.estimate(later).tolist() == policy.estimate(state).tolist() == [p]
    assert action == pytest.approx(OptimalPolicy({"psi": psi, "p": p})([0.5, psi[0]]))


@pytest.mark.parametrize("name", ["default", "mostly-small", "many-sizes"])
def test_adaptive_is_optimal_for_its_running_estimate(name):
    scenario, rng = ds.load_scenario(name), np.random.default_rng(0)
    policy, state, seen = AdaptivePolicy(scenario.psi, scenario.d), None, []
    for _ in range(30):
        seen.append(rng.choice([0, *scenario.psi], 2))
        batch = np.column_stack([rng.uniform(0, max(scenario.psi), 2), seen[-1]])
        actions, state = policy.predict(batch, state)
        for row in range(2):
            p = [(np.array(seen)[:, row] == size).mean() for size in scenario.psi]
            assert policy.estimate(state)[row] == pytest.approx(p)
            best = OptimalPolicy({"psi": scenario.psi, "p": p, "d": scenario.d})(batch[row])
            assert abs(actions[row] - best) * batch[row, 1] < 3e-4 * max(scenario.psi)


def test_learning_policies_refuse_what_they_cannot_count():
    with pytest.raises(ValueError, match="demand 5 is neither"):
        AdaptivePolicy(2, 1).predict([0, 5])
    with pytest.raises(ValueError, match="one phase"):
        PlugInPolicy(2, 1).predict([0, 2, 1, 0])
    with pytest.raises(ValueError, match="confidence"):
        PlugInPolicy(2, 1, confidence=1)


def test_reference_bound():
    row = REFERENCE["plug_in"]
    found = baselines.theorem_bound(row["psi"], row["d"], row["estimate"], epsilon=row["epsilon"])
    assert (found.K, found.bound) == pytest.approx((row["K"], row["theorem_bound"]), rel=1e-7)
    assert baselines.sample_size() == PlugInPolicy(2, 1).samples == row["samples"]
    assert (
        baselines.theorem_bound(2, 0, 0.5).bound
        == baselines.theorem_bound(2, 1, 0.96).bound
        == np.inf
    )


def excess(psi, d, estimate, p):
    policy = OptimalPolicy({"psi": psi, "p": estimate, "d": d})
    result = ds.evaluate(policy, {"psi": psi, "p": p, "d": d})
    return result.cost - result.optimal_cost


@pytest.mark.thorough
def test_the_theorems_bound_holds_on_a_grid():
    for psi, d, estimate, epsilon in itertools.product(
        [0.5, 20], [0.05, 1, 30], [0.15, 0.5, 0.85], [0.01, 0.1]
    ):
        bound = baselines.theorem_bound(psi, d, estimate, epsilon=epsilon).bound
        for p in estimate - epsilon, estimate + epsilon:
            assert 0 < excess(psi, d, estimate, p) / (p * (1 - p)) <= bound < np.inf


@pytest.mark.parametrize("arrivals", [0, 20, 50])
def test_the_useful_bound_is_the_worst_excess_over_an_exact_interval(arrivals):
    found = baselines.excess_bound(2, 1, arrivals, 50)
    low, high = found.interval
    assert low == 0 or binom.sf(arrivals - 1, 50, low) == pytest.approx(0.025)
    assert high == 1 or binom.cdf(arrivals, 50, high) == pytest.approx(0.025)
    worst = max(excess(2, 1, arrivals / 50, p) for p in np.linspace(low, high, 9))
    assert found.excess == pytest.approx(worst, rel=1e-4)


def test_the_plug_ins_expected_gap_agrees_with_simulation():
    regret = ds.rollout(PlugInPolicy(2, 1), "default", slots=900, runs=3000).regret[:, 760:]
    expected = ds.evaluate(baseline("plug-in", ds.Scenario()), ds.Scenario())
    assert regret.mean() == pytest.approx(expected.cost - expected.optimal_cost, rel=0.08)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("psi", "d", "demands"),
    [
        ([2, 2.01], 0, [2, 2.01, 2.01, 2, 0, 2]),
        ([2, 2.1], 0, [2.1, 2, 2, 2, 2.1, 2, 2, 2, 2.1, 0]),
        ([2, 2.01], 0.01, [2, 2.01]),
        ([1, 3], 1, [3, 1, 3]),
    ],
)
def test_adaptive_keeps_its_accuracy_where_iteration_is_slowest(psi, d, demands):
    policy, state, pending = AdaptivePolicy(psi, d), None, np.linspace(0, max(psi), 201)
    for demand in demands:
        _, state = policy.predict([0, demand], state)
        best = ds.solve({"psi": psi, "p": policy.estimate(state), "d": d}, tolerance=1e-8).policy
        for size in psi:
            states = FlatState.every(pending, np.array([size], float), 0)
            expected = best(np.c_[pending, states.demand])[:, 0] * size
            found = state.cost_to_go.best_deferral(states)
            assert found == pytest.approx(expected, abs=3e-4 * max(psi))
