"""What every environment must do, with one slot of waiting and with longer waits.

The fixture `drive` is the class of a driver. `conftest.py` gives those in NumPy, and
`tests/jax/test_conformance.py` runs the same tests in JAX. JAX compiles anew for each scenario,
set of options and number of copies, so the quick cases share a few of these. The rest are marked
`thorough`.
"""

import copy
import pickle

import numpy as np
import pytest

import deferred_service as ds
from deferred_service.envs import as_policy
from tests.conformance import truth
from tests.conformance.cases import SCENARIOS, each_scenario, thorough
from tests.conformance.checks import (
    assert_conserves_work,
    assert_drawn_from,
    assert_follows_the_model,
    assert_refused,
)
from tests.conformance.driver import COPIES, EPISODE, SLOT_KEYS

each_kind_of_scenario = each_scenario("default", "bursty", "mixed", "wait-16")
BY_REQUEST = {"center_rewards": "by_request"}
QUICK_ADAPTERS = [("bursty", {}), ("mixed", {**BY_REQUEST, "logit_bound": 2})]


def plain(step):
    """Return what the first copy got from a step, in plain numbers."""
    slot = [step.info[key][0].item() for key in SLOT_KEYS]
    return step.after[0].tolist(), step.reward[0].item(), slot


def test_one_slot_of_waiting_by_hand(drive):
    driver = drive(ds.Scenario(psi=2, p=1, d=3))
    assert driver.reset(0, pending=1)[0].tolist() == [1, 2]
    assert plain(driver.step_all([0.25])) == ([0.5, 2], -9.25, [2.5, 0.5, 6.25, 3])
    assert plain(driver.step_all([7.0])) == ([2, 2], -1, [0.5, 2, 0.25, 0.75])
    assert plain(driver.step_all([-7.0])) == ([0, 2], -28, [4, 0, 16, 12])


def test_three_slots_of_waiting_by_hand(drive):
    driver = drive(ds.Scenario(psi=4, p=1, d=0.5, max_wait=3))
    assert driver.reset(0, pending=[1, 2, 3])[0].tolist() == [1, 2, 3, 4]
    assert plain(driver.step_all([0.5, 1, 0.25])) == ([1, 3, 1, 4], -32, [5, 5, 25, 7])
    assert plain(driver.step_all([-7.0, 7, 7])) == ([0, 1, 4, 4], -21.5, [4, 5, 16, 5.5])


@pytest.mark.thorough
def test_the_adapters_by_hand(drive):
    driver = drive(ds.Scenario(psi=10, p=1), learning={"center_rewards": False})
    assert driver.reset(0)[0].tolist() == [0, 1]
    assert plain(driver.step_all([0.0])) == ([0.5, 1], -0.25, [5, 5, 25, 0])
    *ends, inside = (driver.step_all([a]).info["deferred"][0] for a in (-5.0, 5.0, -99.0, 1.0))
    assert ends == [0, 10, 0]
    assert inside == pytest.approx(10 / (1 + np.exp(-1)), abs=0.04)


@each_kind_of_scenario
@pytest.mark.parametrize(
    ("learning", "actions"), [(None, (0, 1)), ({}, (-5, 5)), ({"logit_bound": 1}, (-1, 1))], ids=str
)
def test_the_spaces(drive, name, learning, actions):
    driver = drive(SCENARIOS[name], learning=learning)
    scale = 1 if learning is None else max(driver.scenario.psi)
    highest = truth.highest_observation(driver.scenario, scale)
    observation_space, action_space = driver.spaces()
    assert observation_space.dtype == action_space.dtype == np.float32
    assert observation_space.low.tolist() == [0] * len(highest)
    assert observation_space.high.tolist() == highest.tolist()
    assert np.c_[action_space.low, action_space.high].tolist() == [list(actions)] * driver.waits


def play_to_the_limits(driver):
    """Play two episodes with actions that are often clipped, then defer all that can wait."""
    at_random, too_much = driver.at_random(-0.5, 1.5), driver.at_random(1, 1.2)
    actors = [at_random] * (2 * EPISODE) + [too_much] * (EPISODE + 2)
    upcoming = iter(actors)
    return driver.play(lambda seen: next(upcoming)(seen), len(actors))


@each_scenario(*SCENARIOS)
def test_episodes_follow_the_slot_equation_and_conserve_work(drive, name):
    driver = drive(SCENARIOS[name])
    run = play_to_the_limits(driver)
    rewards = assert_follows_the_model(driver, run, run.action)
    atol = driver.atol * max(driver.scenario.psi) ** 2
    np.testing.assert_allclose(run.reward, rewards, driver.rtol, atol)
    assert_conserves_work(driver, run)


@pytest.mark.parametrize(("episode", "ends"), [(None, [200]), thorough(-1, [])])
def test_the_time_limit_is_200_slots_unless_it_is_lifted(drive, episode, ends):
    driver = drive("default", episode=episode)
    run = driver.play(driver.constant(0), 300)
    for truncated in run.truncated.T:
        assert (np.flatnonzero(truncated) + 1).tolist() == ends
    assert not run.terminated.any()


@pytest.mark.parametrize("name", ["bursty", thorough("mixed"), thorough("wait-16")])
def test_phases_and_sizes_follow_their_distributions(drive, name):
    """Each episode has one slot. Its first phase is stationary, whatever the last one was."""
    driver = drive(SCENARIOS[name], copies=100_000, episode=1)
    scenario = driver.scenario
    run = driver.play(driver.constant(0), max(2, 2_000 // driver.copies))
    first, second, fresh = (
        truth.read_requests(scenario, shown) for shown in (run.seen, run.after, run.following)
    )
    stationary = truth.stationary_distribution(scenario)
    assert_drawn_from(stationary, 0, first.phase)
    assert_drawn_from(scenario.transition, first.phase, second.phase)
    assert_drawn_from([stationary] * len(stationary), first.phase, fresh.phase)
    arrival_chances = [[1 - sum(row), *row] for row in scenario.p]
    for request in first, second, fresh:
        assert_drawn_from(arrival_chances, request.phase, request.arrival_type)


def arrivals(driver, actor, seed):
    """Return the demand and the phases that each copy meets, into its second episode."""
    seen = driver.play(actor, EPISODE + 14, seed).seen
    return [seen[:, row, driver.waits :].tobytes() for row in range(driver.copies)]


@each_kind_of_scenario
def test_arrivals_depend_on_the_seed_alone(drive, name):
    driver = drive(SCENARIOS[name])
    met = arrivals(driver, driver.at_random(-0.5, 1.5), seed=0)
    assert arrivals(driver, driver.constant(0), seed=0) == met
    assert arrivals(drive(SCENARIOS[name]), driver.constant(1), seed=0) == met
    others = arrivals(driver, driver.constant(0), seed=1)
    assert len({*met, *others}) == 2 * driver.copies  # no two copies or seeds share a stream


@pytest.mark.parametrize(("name", "learning"), QUICK_ADAPTERS, ids=str)
def test_a_seed_repeats_a_run_whatever_was_played_before(drive, name, learning):
    driver = drive(SCENARIOS[name], learning=learning)
    first, again = (driver.play(driver.at_random(-5, 5), EPISODE + 10, seed=3) for _ in range(2))
    np.testing.assert_equal(first, again)


@pytest.mark.parametrize(
    ("name", "learning", "slots"),
    [
        ("bursty", {}, EPISODE),
        thorough("bursty", {}, 600),
        thorough("bursty", None, 600),
        thorough("wait-16", {}, 600),
    ],
    ids=str,
)
def test_a_copy_in_mid_episode_goes_on_alike(drive, name, learning, slots):
    driver = drive(name, learning=learning)
    driver.play(driver.constant(0.3), 7)
    twins = copy.deepcopy(driver), pickle.loads(pickle.dumps(driver))
    expected = driver.play_on(driver.at_random(-5, 5), slots)
    for twin in twins:
        np.testing.assert_equal(twin.play_on(twin.at_random(-5, 5), slots), expected)


@pytest.mark.parametrize("learning", [None, {}], ids=str)
@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("bursty", (2,)),
        ("bursty", (1, 1)),
        *(thorough("wait-4", shape) for shape in [(), (1,), (5,)]),
    ],
    ids=str,
)
def test_an_action_of_the_wrong_shape_changes_nothing(drive, name, shape, learning):
    driver = drive(name, learning=learning)
    of_one = rf"action must have shape \({driver.waits},\)"
    of_all = rf"actions must have shape \({COPIES}, {driver.waits}\)"
    assert_refused(driver, [np.full(shape, 0.5).tolist()] * driver.copies, f"{of_one}|{of_all}")


def play_and_check_the_adapters(driver, learning, slots):
    """Actions are squashed, observations and rewards scaled, and each copy's rewards centred."""
    scenario, scale = driver.scenario, max(driver.scenario.psi)
    center, bound = learning.get("center_rewards", True), learning.get("logit_bound", 5)
    run = driver.play(driver.at_random(-1.4 * bound, 1.4 * bound), slots)
    fractions = truth.squash(run.action.astype(float), bound)
    uncentred = assert_follows_the_model(driver, run, fractions, scale)
    for row, rewards in enumerate(uncentred.T):
        means = 0
        if center == "by_request":
            requests = truth.read_requests(scenario, run.seen[:, row], scale)
            means = truth.means_by_request(scenario, rewards, *requests, EPISODE)
        elif center:
            means = truth.running_means(rewards)
        np.testing.assert_allclose(run.reward[:, row], rewards - means, driver.rtol, driver.atol)


@pytest.mark.parametrize(("name", "learning"), QUICK_ADAPTERS, ids=str)
def test_the_adapters_squash_scale_and_centre(drive, name, learning):
    driver = drive(SCENARIOS[name], copies=1 if drive.shares_means else COPIES, learning=learning)
    play_and_check_the_adapters(driver, learning, 3 * EPISODE)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "learning"),
    [
        ("default", {}),
        ("bursty", BY_REQUEST),
        ("mixed", {"center_rewards": False, "logit_bound": 1}),
        ("wait-16", BY_REQUEST),
    ],
    ids=str,
)
def test_the_adapters_past_the_memory_of_their_means(drive, name, learning):
    driver = drive(SCENARIOS[name], copies=1, learning=learning)
    play_and_check_the_adapters(driver, learning, truth.MEMORY + 100)


@pytest.mark.parametrize(
    ("name", "learning"),
    [*QUICK_ADAPTERS, thorough("wait-16", BY_REQUEST)],
    ids=str,
)
def test_as_policy_plays_on_the_raw_problem_what_the_actor_played(drive, name, learning):
    adapted, raw = drive(SCENARIOS[name], learning=learning), drive(SCENARIOS[name])
    width = len(truth.highest_observation(raw.scenario))
    weights = np.random.default_rng(0).normal(size=(width, raw.waits))

    def actor(seen):
        return np.sin(seen @ weights).astype(np.float32)

    played = adapted.play(actor, 40, seed=1)
    replayed = raw.play(as_policy(actor, adapted.env), 40, seed=1)
    for key, expected in played.info.items():
        assert replayed.info[key] == pytest.approx(expected, rel=1e-4, abs=1e-6), key
