"""Assertions about a driver's runs."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less, assert_equal

from tests.conformance import truth
from tests.conformance.driver import EPISODE, SLOT_KEYS


def assert_follows_the_model(driver, run, fractions, scale=1):
    """Check each observation, flag and info. Return the true rewards, scaled but not centred."""
    _assert_episodes_end_on_time(driver, run)
    _assert_stays_in_its_space(driver, run)
    _assert_infos_name_the_request(driver, run, scale)

    arrival_types = truth.read_requests(driver.scenario, run.seen, scale).arrival_type
    copies = [
        truth.play_slots(driver.scenario, arrival_types[:, row], fractions[:, row], EPISODE)
        for row in range(driver.copies)
    ]
    pending, next_pending, slots = (np.stack(each, axis=1) for each in zip(*copies, strict=True))
    for shown, expected in (run.seen, pending), (run.after, next_pending):
        assert_allclose(shown[..., : driver.waits], expected / scale, driver.rtol, driver.atol)
    info = dict(zip(SLOT_KEYS, np.moveaxis(slots, -1, 0), strict=True))
    for key, expected in info.items():
        assert_allclose(run.info[key], expected, driver.rtol, 10 * driver.atol, err_msg=key)
    return -(info["service_cost"] + info["waiting_cost"]) / scale**2


def _assert_episodes_end_on_time(driver, run):
    ends = np.arange(1, len(run.seen) + 1) % EPISODE == 0
    assert run.truncated.dtype == run.terminated.dtype == bool
    assert_array_equal(run.truncated.T, [ends] * driver.copies)
    assert not run.terminated.any()
    assert_allclose(run.after[~ends], run.following[~ends], driver.rtol, driver.atol)


def _assert_stays_in_its_space(driver, run):
    space, _ = driver.spaces()
    for shown in run.seen, run.after:
        assert shown.dtype == np.float32
        assert shown.min(axis=(0, 1)) in space and shown.max(axis=(0, 1)) in space


def _assert_infos_name_the_request(driver, run, scale):
    after = truth.read_requests(driver.scenario, run.after, scale)
    following = truth.read_requests(driver.scenario, run.following, scale)
    described = following if driver.info_describes_following else after
    assert run.info["arrival_type"].dtype.kind == "i"
    assert_array_equal(run.info["arrival_type"], described.arrival_type)


def assert_conserves_work(driver, run):
    """What arrives in the first episode is served in it, or deferred by its last slot."""
    arrival_types = truth.read_requests(driver.scenario, run.seen[:EPISODE]).arrival_type
    arrived = np.array([0, *driver.scenario.psi])[arrival_types].sum(axis=0)
    served = run.info["served"][:EPISODE].sum(axis=0, dtype=float)
    assert served + run.info["deferred"][EPISODE - 1] == pytest.approx(arrived)


def assert_drawn_from(chances, rows, outcomes):
    """Each outcome was drawn from its row of `chances`, up to four standard errors."""
    chances = np.atleast_2d(chances)
    counts = np.zeros(chances.shape)
    np.add.at(counts, (rows, outcomes), 1)
    expected = chances * counts.sum(axis=1, keepdims=True)
    assert_array_less(abs(counts - expected), 4 * np.sqrt(expected * (1 - chances)) + 1e-6)


def assert_refused(driver, actions, message):
    """The step raises `ValueError`, and the run goes on as if it had not been tried."""
    driver.play(driver.constant(0.5), 1)
    twin = copy.deepcopy(driver)
    with pytest.raises(ValueError, match=message):
        driver.step(actions)
    assert_equal(driver.play_on(driver.constant(0.3), 20), twin.play_on(twin.constant(0.3), 20))
