"""Verdicts on made-up records, whose truth is known."""

import numpy as np
import pytest

from deferred_service.doctor import probes
from deferred_service.doctor._copies import is_shared, shared_randomness
from deferred_service.doctor._settling import Watch
from deferred_service.doctor.probes import _catalogue as catalogue


def records(probe, steps, copies=1, noise=0.5, warm_up=0, **means):
    """`means` gives each room's mean action, as a number or a function of the step."""
    generator, made, step = (
        np.random.default_rng(0),
        np.zeros(steps, probes.RECORD),
        np.arange(steps),
    )
    made["copy"], made["luck"] = step % copies, generator.integers(2**32, size=steps)
    rooms = generator.choice(list(means), steps)
    action = generator.normal(0, noise, steps)
    for room, mean in means.items():
        made["room"][rooms == room] = probe.rooms.index(room)
        action += (rooms == room) * (mean(step) if callable(mean) else mean)
    action[:warm_up] = generator.uniform(-3, 3, min(warm_up, steps))
    made["action"][:, 0] = action.clip(-3, 3)
    return made


def watched(probe, steps, pace=1_000, **options):
    watch = Watch(probe, steps, None if probe is catalogue.OneStep else pace)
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
    assert watched(catalogue.Truncation, 60_000, test=test, control=control).status == status


def test_a_right_reading_does_not_pass_before_its_control():
    assert watched(catalogue.Termination, 20_000, test=1, control=1).status == "unclear"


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
    assert watched(catalogue.OneStep, steps, left=mean, right=mean, **options).status == status


def test_a_run_stops_soon_after_a_long_warm_up():
    watch = watched(catalogue.OneStep, 60_000, left=1, right=1, warm_up=25_000)
    assert watch.status == "pass" and watch.steps < 27_000


def test_a_slow_learner_gets_more_time():
    late = switch(25_000, 1, -1)
    assert watched(catalogue.Delay, 80_000, pace=1_000, control=late).status == "fault"
    assert watched(catalogue.Delay, 80_000, pace=5_000, control=late).status == "pass"


def test_a_reading_on_its_way_is_no_fault():
    moving = watched(catalogue.Delay, 10_000, noise=0.1, control=lambda step: 2 - step / 8_000)
    assert moving.status == "unclear" and moving.reading > 0.5


def test_the_answer_does_not_depend_on_when_the_log_is_read():
    whole = records(catalogue.Delay, 20_000, control=switch(3_000, 1, -1))
    at_once, in_parts = (Watch(catalogue.Delay, 20_000, 1_000) for _ in range(2))
    at_once.follow(whole, ended=True)
    for end in range(0, 20_000, 777):
        in_parts.follow(whole[:end], ended=False)
    assert at_once == in_parts and at_once.status == "pass"


def test_shared_randomness():
    def found(change=lambda table: None, **options):
        made = records(catalogue.OneStep, 400, copies=4, left=1, **options)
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
    assert "each episode" in found(lambda table: table["luck"].fill(7))
