import numpy as np
import pytest
from hypothesis import assume, given

import deferred_service as ds
from deferred_service.baselines import ConstantPolicy, NashPolicy, OptimalPolicy
from deferred_service.evaluation import efficiency_loss
from tests.support import ROWS, scenarios


@pytest.mark.parametrize("name", [name for name in ROWS if "nash" in ROWS[name]])
def test_nash_reference(name):
    row, policy = ROWS[name]["nash"], NashPolicy(name)
    for size, intercept in zip(ds.load_scenario(name).psi, row["intercepts"], strict=True):
        deferred = policy([[0, size], [1, size]])[:, 0] * size
        assert deferred == pytest.approx([intercept, intercept + row["slope"]], abs=1e-6)
    assert ds.evaluate(policy, name).cost == pytest.approx(row["cost"], rel=1e-7)
    assert efficiency_loss(name) == pytest.approx(row["cost"] / ROWS[name]["optimal_cost"])
    assert not policy.approximate


@pytest.mark.parametrize(
    "name", [name for name in ROWS if "exploitability_of_optimal" in ROWS[name]]
)
def test_exploitability_reference(name):
    found = ds.exploitability(OptimalPolicy(name), name)
    assert float(f"{found.worst:.5g}") == ROWS[name]["exploitability_of_optimal"]
    assert 0 < found.mean < found.worst


@given(scenarios(sizes=2))
def test_nash_is_an_equilibrium_where_no_cap_binds(scenario):
    policy = NashPolicy(scenario)
    assume(not policy.approximate)
    assert ds.exploitability(policy, scenario).worst < 1e-6 * max(scenario.psi) ** 2


@pytest.mark.parametrize("name", ["many-sizes", "bursty"])
def test_nash_says_when_it_is_approximate(name):
    policy = NashPolicy(name)
    assert policy.approximate and "approximate" in repr(policy)
    assert policy.exploitability == pytest.approx(ds.exploitability(policy, name).worst, rel=1e-4)
    assert policy.exploitability > 1e-3


def test_never_deferring_by_hand():
    # Against it a customer pays 4 + 2x − (3 + x)·u + 3u², and so gains (3 + x)² / 12.
    found = ds.exploitability(ConstantPolicy(0), "default")
    assert (found.worst, found.mean) == pytest.approx((25 / 12, 9 / 12))
    assert ds.exploitability(ConstantPolicy(0), {"p": 0}).mean == 0


def test_a_policy_with_a_jump_against_brute_force():
    def policy(o):
        return np.where(o[:, 0] > 0.777, 0.9, 0.1)

    x, u = np.linspace(0, 2, 41)[:, None], np.linspace(0, 2, 200_001)

    def pays(u):
        return (
            (2 - u) * (x + 2 - u) + u * (u + 0.5 * (2 - 2 * np.where(u > 0.777, 0.9, 0.1))) + u * u
        )

    worst = (pays(2 * policy(x)[:, None])[:, 0] - pays(u).min(axis=1)).max()
    x = np.array([[0.7770001]])
    worst = max(worst, (pays(np.array([1.8])) - pays(u).min()).item())
    assert ds.exploitability(policy, "default").worst == pytest.approx(worst, rel=1e-4)
