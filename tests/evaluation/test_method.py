"""The choice of method, which training, sweeps and commands leave to `method_for`."""

import numpy as np
import pytest

import deferred_service as ds
from deferred_service.baselines import ConstantPolicy, PlugInPolicy, baseline
from deferred_service.evaluation import budget, method_for
from tests.support import ROWS


@pytest.mark.parametrize(
    ("name", "scenario", "slots", "method"),
    [
        ("nash", "default", None, "exact"),
        ("nash", "default", 50, "rollout"),
        ("plug-in", "default", None, "exact"),
        ("plug-in", "default", 50, "rollout"),
        ("plug-in", "mostly-large", None, "rollout"),
        ("adaptive", "default", None, "rollout"),
    ],
)
def test_the_method_is_chosen_and_a_sampled_score_says_so(
    name, scenario, slots, method, monkeypatch
):
    monkeypatch.setattr(budget, "BASELINE_SLOTS", 50)
    scenario = ds.load_scenario(scenario)
    policy, chosen = baseline(name, scenario), method_for(scenario)
    found = chosen.sample(policy, True, slots, 0) if slots else chosen.evaluate(policy)
    assert found.method == method
    assert found.note.startswith("sampled") == (method == "rollout")
    assert found.gap_bounds[0] < found.gap < found.gap_bounds[1]


def test_a_users_own_plug_in_policy_is_not_taken_for_the_scenarios():
    with pytest.raises(ValueError, match="returns a state"):
        ds.evaluate(PlugInPolicy(2, d=9), ds.Scenario())


@pytest.mark.thorough
def test_sampled_bounds_cover_the_true_gap_as_often_as_they_say():
    truth = 2 / ROWS["default"]["optimal_cost"] - 1
    bounds = [
        method_for("default").sample(ConstantPolicy(0), True, 20, s).gap_bounds for s in range(400)
    ]
    assert np.mean([low < truth < high for low, high in bounds]) == pytest.approx(0.95, abs=0.025)
