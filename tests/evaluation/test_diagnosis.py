"""The diagnosis of a sweep's run."""

import pytest

import deferred_service as ds
from deferred_service.baselines import ConstantPolicy, NashPolicy
from deferred_service.evaluation import diagnose


def diagnosis(policy, name, gamma=None):
    return diagnose(policy, ds.evaluate(policy, name), ds.load_scenario(name), gamma)


def test_collapse_and_where_the_regret_lies():
    never = diagnosis(ConstantPolicy(0), "default", 0.99)
    assert never.collapse == "never defers"
    assert never.regret_by_pending == pytest.approx([2 - 1.73841681] + [0] * 19)
    assert never.discount_gap == pytest.approx(5e-5, abs=1e-5)
    assert diagnosis(ConstantPolicy(1), "busy").collapse == "defers everything"
    assert diagnosis(NashPolicy("busy"), "busy").collapse is None
