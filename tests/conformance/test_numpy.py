"""What the environments in NumPy promise beyond the contract.

They share the arrivals of a seed, give an info at a reset, and can refuse values, which JAX cannot.
"""

import pickle
import random

import numpy as np
import pytest
from hypothesis import given

import deferred_service as ds
from tests.conformance.cases import SCENARIOS, each_scenario
from tests.conformance.checks import assert_conserves_work, assert_follows_the_model, assert_refused
from tests.conformance.driver import SLOT_KEYS
from tests.conformance.numpy_drivers import DRIVERS, Single, StableBaselines, Vector
from tests.support import scenarios, seeds


def test_arrivals_of_a_seed_are_fixed_for_good(drive):
    uniform = np.random.default_rng(5).random(600)
    driver = drive("mostly-large", copies=1, episode=-1)
    demand = driver.play(driver.constant(0), 600, seed=5).seen[:, 0, 1]
    assert demand.tolist() == np.where(uniform < 0.1, 0, np.where(uniform < 0.3, 1, 3)).tolist()


@each_scenario("default", "many-sizes", "bursty")
def test_one_seed_gives_all_three_the_same_episodes(name):
    drivers = (drive(name, copies=1, episode=7) for drive in DRIVERS)
    single, *others = (each.play(each.at_random(-0.2, 1.2), 700, seed=3) for each in drivers)
    for other in others:
        np.testing.assert_equal(other, single)


@each_scenario("wait-8", "wait-16", "mixed", "wait-0-or-1", "wait-24")
def test_one_seed_gives_all_three_the_same_episodes_with_longer_waits(name):
    drivers = (drive(SCENARIOS[name], copies=1, episode=70) for drive in DRIVERS)
    single, *others = (each.play(each.at_random(-0.2, 1.2), 150, seed=3) for each in drivers)
    deferred = single.info.pop("deferred")  # a sum, whose last bit depends on the order of adding
    for other in others:
        np.testing.assert_allclose(other.info.pop("deferred"), deferred, rtol=1e-14)
        np.testing.assert_equal(other, single)


@pytest.mark.thorough
@pytest.mark.parametrize("center", [True, "by_request"])
def test_one_seed_gives_all_three_the_same_centred_rewards(center):
    def rewards(drive):
        driver = drive("bursty", copies=1, learning={"center_rewards": center})
        rng = np.random.default_rng(0)
        return driver.play(lambda seen: rng.normal(size=(1, 1)), 3_000).reward

    single, *others = map(rewards, DRIVERS)
    for other in others:
        assert other == pytest.approx(single)
    assert abs(single.mean()) < 0.03  # -0.27 without centring


@given(scenarios(), seeds)
def test_random_scenarios_keep_the_contract(scenario, seed):
    driver = Single(scenario)
    run = driver.play(driver.at_random(-0.5, 1.5), 100, seed)
    assert_follows_the_model(driver, run, run.action)
    assert_conserves_work(driver, run)
    other = driver.play(driver.constant(0), 100, seed)
    assert np.array_equal(run.after[..., 1:], other.after[..., 1:])


def test_the_info_of_a_reset_has_the_request_and_no_slot(drive):
    driver = drive(ds.Scenario(p=1), episode=1)
    for start in lambda: driver.reset(0, pending=1), lambda: driver.step_all([0.5]):
        start()
        assert not np.any([driver.reset_info[key] for key in SLOT_KEYS])
        assert driver.reset_info["arrival_type"].tolist() == [1] * driver.copies


def test_a_reset_takes_pending_work_by_slots_left_and_names_what_is_wrong(drive):
    driver = drive(ds.Scenario(max_wait=3))
    assert driver.reset(0, pending=1.5)[0, :3].tolist() == [1.5, 0, 0]
    assert driver.reset(0, pending=[0, 1, 2])[0, :3].tolist() == [0, 1, 2]
    for pending, message in ([0, 1], "a list of 3 amounts"), ([0, 0, 2.5], r"pending\[2\].*2.5"):
        with pytest.raises(ValueError, match=message):
            driver.reset(0, pending)
    with pytest.raises(ValueError, match="from 0 to 2, got 3"):
        drive("default").reset(0, pending=3)


@pytest.mark.parametrize("learning", [None, {}], ids=str)
@pytest.mark.parametrize(
    ("name", "action"),
    [("default", action) for action in ([np.nan], [np.inf], ["a"], "a", [None], None)]
    + [("wait-4", action) for action in ([0, 0, 0, np.nan], "abcd")],
    ids=str,
)
def test_an_action_that_is_no_finite_number_changes_nothing(drive, name, action, learning):
    driver = drive(name, learning=learning)
    actions = [action] * driver.copies
    if isinstance(action, list):  # only the last copy's is bad
        actions[:-1] = [[0.1] * driver.waits] * (driver.copies - 1)
    of_one = r"action must have shape \(4,\)" if name == "wait-4" else "action must"
    assert_refused(driver, actions, of_one if drive is Single else "actions must")


@pytest.mark.parametrize("learning", [None, {}], ids=str)
def test_a_lone_number_is_refused(drive, learning):
    """The single environment needs it in a vector, and a batch needs one for each copy."""
    actions, message = ([0.5], "action must") if drive is Single else ([[0.5]], "actions must")
    assert_refused(drive("default", learning=learning), actions, message)


@pytest.mark.parametrize("drive", [Vector, StableBaselines])
def test_centring_by_request_subtracts_the_same_whatever_the_action(drive):
    driver = drive("bursty", copies=512, learning={"center_rewards": "by_request"}, episode=None)
    run = driver.play(driver.at_random(-2, 2), 100)
    cost = run.info["service_cost"][-1] + run.info["waiting_cost"][-1]
    subtracted, requests = -cost / 16 - run.reward[-1], run.seen[-1, :, 1:]
    for request in np.unique(requests, axis=0):
        assert np.ptp(subtracted[(requests == request).all(axis=1)]) < 1e-12
    assert np.ptp(subtracted) > 0.5


@pytest.mark.parametrize("seed", [0, None])
def test_global_random_state_is_untouched(drive, seed):
    before = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
    driver = drive("bursty", learning={})
    driver.play(driver.constant(0.5), 2, seed)
    ds.rollout(driver.constant(0), "bursty", slots=5)
    assert pickle.dumps((random.getstate(), np.random.get_state())) == before  # noqa: NPY002


def test_parameters_cannot_change_under_the_optimum(drive):
    env = drive("default").env.unwrapped
    for name in "scenario", "psi", "p", "d", "transition":
        with pytest.raises(AttributeError):
            setattr(env, name, 0.9)
