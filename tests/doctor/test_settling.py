"""Verdicts on made-up records, whose truth is known."""

import numpy as np
import pytest

from deferred_service.doctor import Watch, is_shared, probes, shared_randomness
from deferred_service.doctor.probes import BY_NAME, Delay, Observation, Termination, Truncation


def records(probe, steps, copies=1, noise=0.5, warm_up=0, blind=False, explores=None, **means):
    """`means` gives each room's mean action, as a number or a function of the step.

    It is played times the side, unless the learner is `blind`. With `explores`, actions are
    discrete, and that share of them is random.
    """
    generator, step = np.random.default_rng(0), np.arange(steps)
    made = np.zeros(steps, probes.RECORD)
    made["copy"], made["luck"] = step % copies, generator.integers(2**32, size=steps)
    made["side"] = generator.choice(probe.sides, steps)
    made["age"] = 2 * probe.cut_at_limit
    rooms = generator.choice(list(means), steps)
    action = np.zeros(steps)
    for room, mean in means.items():
        made["room"][rooms == room] = probe.rooms.index(room)
        action += (rooms == room) * (mean(step) if callable(mean) else mean)
    action *= made["side"] if blind else 1
    if explores is None:
        action += generator.normal(0, noise, steps)
        action[:warm_up] = generator.uniform(-3, 3, min(warm_up, steps))
    else:
        made["discrete"] = True
        random = generator.choice([-1, 1], steps)
        action = np.where(generator.random(steps) < explores, random, np.sign(action))
    made["action"] = action.clip(-probe.reach, probe.reach)[:, None]
    return made


def watched(probe, steps, pace=1_000, **options):
    watch = Watch(probe, steps, None if probe is Observation else pace)
    watch.follow(records(probe, steps, **options), ended=True)
    return watch


def switch(at, before, after):
    return lambda step: np.where(step < at, before, after)


@pytest.mark.parametrize(
    ("test", "control", "status"),
    [
        (-1, -1, "pass"),
        (1, -1, "fault"),
        (1, 1, "unclear"),  # it has not yet learned about the next step at all
        (0, -1, "unclear"),
        (-3, -1, "unclear"),  # at the edge, where a diverged learner sits
        (switch(24_000, 1, -1), switch(10_000, 1, -1), "pass"),  # slow, and slower in the test
    ],
)
def test_a_test_counts_only_beside_its_control(test, control, status):
    assert watched(Truncation, 60_000, test=test, control=control).status == status


def test_a_right_reading_does_not_pass_before_its_control():
    assert watched(Termination, 20_000, test=1, control=1).status == "unclear"


@pytest.mark.parametrize(
    ("mean", "steps", "options", "status"),
    [
        (1, 5_000, {}, "pass"),
        (0, 60_000, {}, "fault"),
        (-3, 60_000, {}, "fault"),
        (0, 3_000, {}, "unclear"),
        (0, 30_000, {"copies": 16}, "unclear"),  # one rollout of 2,048 each would be longer
        (switch(12_000, 0, 1), 60_000, {}, "pass"),
        (lambda step: step / 90_000, 20_000, {}, "unclear"),
        (1, 20_000, {"warm_up": 25_000}, "unclear"),
        (0, 60_000, {"warm_up": 60_000}, "fault"),
    ],
)
def test_too_little_learning_is_no_fault(mean, steps, options, status):
    assert watched(Observation, steps, one=mean, other=mean, **options).status == status


@pytest.mark.parametrize("name", sorted(BY_NAME.keys() - {"AlwaysPlus", "AlwaysMinus"}))
def test_no_action_that_ignores_the_state_passes(name):
    probe = BY_NAME[name]
    passing = [lambda step, way=way: way * (step / 1_000 - 3) for way in (-1, 1)]
    for action in [-3, -1.5, -1, 0, 1, 3, *passing]:
        rooms = dict.fromkeys(probe.read_in + ("control",) * probe.controlled, action)
        for explores in None, 0.1:
            options = {"noise": 0.1, "blind": True, "explores": explores}
            assert watched(probe, 7_000, **options, **rooms).status != "pass", (action, explores)


@pytest.mark.parametrize("name", BY_NAME)
def test_no_saturated_action_passes(name):
    probe = BY_NAME[name]
    for edge in -3, 3:
        rooms = {"control": -1} if probe.controlled else {}
        rooms |= dict.fromkeys(probe.read_in, edge)
        assert watched(probe, 7_000, noise=0.1, **rooms).status != "pass"


def test_a_discount_on_its_way_through_the_right_answer_does_not_pass():
    passing = watched(BY_NAME["LowDiscount"], 40_000, test=lambda step: -step / 10_000)
    assert passing.status != "pass"
    assert watched(BY_NAME["LowDiscount"], 40_000, test=-1).status == "pass"


@pytest.mark.parametrize(("explores", "status"), [(0, "pass"), (0.7, "pass"), (1, "unclear")])
def test_exploration_does_not_move_a_discrete_reading(explores, status):
    assert watched(Termination, 40_000, explores=explores, test=1, control=-1).status == status


def test_a_greedy_learner_does_not_pass_before_it_can_have_learned():
    untrained = switch(3_000, -1, 1)
    assert watched(Delay, 60_000, pace=4_000, explores=0.1, control=untrained).status == "fault"


def test_a_learner_that_is_right_in_one_room_of_two_does_not_pass():
    assert watched(Observation, 60_000, explores=0.1, one=1, other=-1).status == "fault"


def test_a_leak_gets_time_to_show():
    leak = BY_NAME["Leak"]
    assert watched(leak, 20_000, control=-1, test=switch(3_000, 0, -1)).status == "fault"
    assert watched(leak, 20_000, control=-1, test=0).status == "pass"


def test_a_flat_reading_between_the_zones_ends_the_run():
    watch = watched(Delay, 200_000, noise=0.1, control=0.3)
    assert (watch.status, watch.is_stuck) == ("unclear", True) and watch.steps < 25_000
    assert watch.reading == pytest.approx(0.3, abs=0.02)
    assert not watched(Delay, 30_000, noise=0.1, control=lambda step: -step / 50_000).is_stuck


def test_a_run_stops_soon_after_a_long_warm_up():
    watch = watched(Observation, 60_000, one=1, other=1, warm_up=25_000)
    assert watch.status == "pass" and watch.steps < 27_000


def test_a_constant_action_is_no_warm_up():
    assert watched(Observation, 5_000, blind=True, explores=0, one=1, other=1).warm_up == 0
    assert watched(Observation, 5_000, explores=1, one=1, other=1).warm_up > 4_000


def test_a_slow_learner_gets_more_time():
    late = switch(25_000, 1, -1)
    assert watched(Delay, 80_000, pace=1_000, control=late).status == "fault"
    assert watched(Delay, 80_000, pace=5_000, control=late).status == "pass"


def test_a_reading_on_its_way_is_no_fault():
    moving = watched(Delay, 10_000, noise=0.1, control=lambda step: 2 - step / 8_000)
    assert moving.status == "unclear" and moving.reading > 0.5


def test_the_answer_does_not_depend_on_when_the_log_is_read():
    whole = records(Delay, 20_000, control=switch(3_000, 1, -1))
    at_once, in_parts = (Watch(Delay, 20_000, 1_000) for _ in range(2))
    at_once.follow(whole, ended=True)
    for end in range(0, 20_000, 777):
        in_parts.follow(whole[:end], ended=False)
    assert at_once == in_parts and at_once.status == "pass"


@pytest.mark.parametrize("repeating", ["training", "evaluation"])
def test_only_the_seeds_of_training_count_however_much_is_evaluated(repeating):
    made = records(Observation, 3_000, copies=3, one=1, other=1)
    evaluates = made["copy"] > 0
    made["copy"][evaluates], made["action"][evaluates] = 1, 1
    made["luck"][evaluates == (repeating == "evaluation")] = 7
    assert is_shared(shared_randomness(made)[0]) == (repeating == "training")


def test_a_new_environment_for_each_episode_can_be_read():
    watch = watched(Observation, 5_000, copies=5_000, one=1, other=1)
    made = records(Observation, 900, copies=900, one=1)
    assert watch.status == "pass" and shared_randomness(made)[0] == 0
    made["luck"] = 7
    assert shared_randomness(made)[0] == 1


def test_a_discrete_test_that_is_right_by_luck_gets_time_to_turn():
    lucky = {"control": switch(1_000, 1, -1), "test": switch(2_000, -1, 1)}
    assert watched(Truncation, 20_000, explores=0.1, **lucky).status == "fault"


def test_shared_randomness():
    def found(change=lambda table: None, **options):
        made = records(Observation, 800, copies=4, one=1, **options)
        change(made.reshape(-1, 4))
        share, where = shared_randomness(made)
        return where if is_shared(share) else None

    def copy(column, copies=4):
        def change(table):
            table[column][:, :copies] = table[column][:, :1]

        return change

    def with_evaluation(table):  # one busy copy, and a brief one with the same seed
        table["copy"] = 0
        table["copy"][-5:] = 1
        table["luck"][-5:] = table["luck"][:5]

    def wanders(table):  # one policy without noise, which moves as it learns
        table["action"] = np.sin(np.arange(len(table)) / 9)[:, None, None]

    assert found(wanders) is None
    assert found() is found(noise=0) is found(copy("luck", 2)) is found(with_evaluation) is None
    assert found(copy("luck")) == "all 4 copies have one seed"
    assert found(copy("action")) == "all 4 copies explore with the same noise"
    assert "every episode" in found(lambda table: table["luck"].fill(7))
