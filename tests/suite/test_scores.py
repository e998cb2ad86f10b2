"""The gap as played, against `evaluate`; and the card's arithmetic."""

import numpy as np
import pytest

import deferred_service as ds
from deferred_service.baselines import ConstantPolicy, OptimalPolicy
from deferred_service.suite import (
    TASKS,
    RunScore,
    Unscored,
    as_played,
    baseline_cards,
    points_for,
    scores_of,
)
from tests.suite.playing import known_policy, play, scored
from tests.support import ROOT

BASIC = TASKS["basic"]
QUICK = "basic", "notice-2", "size-2"


def error_of(played):
    return played.score.error / played.score.optimal_cost


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.thorough) for n in TASKS]
)
def test_a_known_policy_plays_the_gap_that_evaluate_gives(name):
    task = TASKS[name]
    policy, episode = known_policy(task), task.form.episode
    played = scored(task, play(task, policy, 16_000 // episode, episode))
    true = ds.evaluate(policy, task.scenario).gap
    assert abs(played.score.gap - true) < 3 * error_of(played) < 0.15 * true
    assert (
        played.score.bounds[0] < played.score.gap - 1.9 * error_of(played) and not played.warnings
    )


def test_a_policy_with_memory_can_reach_the_optimum_that_sees_the_phase():
    task = TASKS["notice-4"]
    assert scored(task, play(task, OptimalPolicy(task.scenario), 4, 200)).score.gap < 1e-9


def test_the_reference_plays_no_gap_and_is_flagged():
    task = TASKS["size-8"]
    played = scored(task, play(task, OptimalPolicy(task.scenario), 4, 100))
    assert abs(played.score.gap) < 1e-7 and "uncertainty in the optimal cost" in played.warnings[0]
    assert (
        played.score.bounds[0] < 0 < played.score.bounds[1]
        and points_for(task, played.score.gap) == 100
    )


@pytest.mark.thorough
def test_the_stated_error_is_the_spread_of_the_gap():
    policy = known_policy(BASIC)
    true = ds.evaluate(policy, BASIC.scenario).gap
    runs = [scored(BASIC, play(BASIC, policy, 20, 200, seed)) for seed in range(40)]
    off = np.array([(run.score.gap - true) / error_of(run) for run in runs])
    assert 0.7 < off.std() < 1.35 and abs(off.mean()) < 0.5
    assert sum(run.score.bounds[0] < true < run.score.bounds[1] for run in runs) >= 35


def test_only_the_last_quarter_counts_and_the_curve_shows_the_rest():
    best, slots = OptimalPolicy("default"), iter(range(800))
    records = play(BASIC, lambda seen: best(seen) * (next(slots) >= 600), 8, 800)
    played = as_played(BASIC, records, 1_600)
    assert played.score.gap < 1e-9
    assert [point.steps for point in played.curve] == list(range(400, 6_401, 400))
    assert np.mean([point.gap for point in played.curve[:12]]) == pytest.approx(0.15, abs=0.01)


@pytest.mark.parametrize("length", [1, 15])
def test_short_episodes_have_no_score(length):
    """A constant action has no regret at all in an episode's first slot."""
    records = play(BASIC, ConstantPolicy(0.35), 8, 150, leaves=lambda _, age: age == length)
    with pytest.raises(Unscored, match="the first 8 steps of each episode"):
        scored(BASIC, records)


@pytest.mark.parametrize("how", ["fixed", "random"])
def test_blind_resets_gain_nothing(how):
    luck, policy = np.random.default_rng(0), ConstantPolicy(0.4)
    leaves = {"fixed": lambda _, age: age == 17, "random": lambda *_: luck.random() < 0.03}[how]
    played = scored(BASIC, play(BASIC, policy, 40, 400, leaves=leaves))
    assert abs(played.score.gap - ds.evaluate(policy, "default").gap) < 3 * error_of(played)


@pytest.mark.parametrize(
    ("name", "dreaded"),
    [
        ("basic", lambda s: s[0] > 0 and s[1] > 0),
        ("basic", lambda s: s[0] > 0),
        ("notice-4", lambda s: s[1] > 0),
    ],
)
def test_a_learner_that_resets_to_skip_its_worst_states_has_no_score(name, dreaded):
    task = TASKS[name]
    policy = ConstantPolicy(0.5)
    records = play(task, policy, 40, 400, leaves=lambda seen, age: age > 20 and dreaded(seen))
    with pytest.raises(Unscored, match="states of its own choice"):
        scored(task, records)


def test_a_score_gains_a_third_for_each_factor_of_ten():
    gaps = 10, 1, 0.1, 0.01, 0.001, 1e-5, 0, -1
    scores = [points_for(BASIC, each * BASIC.start_gap) for each in gaps]
    assert scores == pytest.approx([0, 0, 100 / 3, 200 / 3, 100, 100, 100, 100])


def runs_of(seeds=range(5), tasks=TASKS):
    """Each scores 10 more than its seed, but those of `size` 60 more."""
    return [
        RunScore(
            task=name, seed=seed, score=seed + (60 if "size" in name else 10), gap=0.1, error=0.02
        )
        for name in tasks
        for seed in seeds
    ]


def test_the_overall_score_is_the_mean_of_the_skills_and_not_of_the_tasks():
    card = scores_of("mine", "", 65_536, runs_of(), {})
    assert card.score == pytest.approx((5 * 12 + 62) / 6)
    assert card.skill_intervals["size"] == pytest.approx((62 - 1.9632, 62 + 1.9632), abs=1e-4)
    assert card.tasks[0].error == pytest.approx(0.02 / 5**0.5)
    assert card.scores().shape == (5, 12) and card.scores()[3, 5] == 63


@pytest.mark.parametrize(
    ("steps", "runs"),
    [
        (65_535, runs_of()),
        (65_536, runs_of(range(6))),
        (65_536, runs_of(range(1, 6))),
        (65_536, runs_of(tasks=list(TASKS)[:-1])),
    ],
)
def test_only_the_protocol_has_an_overall_score(steps, runs):
    card = scores_of("mine", "", steps, runs, {})
    assert card.score is card.interval is None and card.skills["basics"] > 0


def test_a_missing_run_leaves_no_mean_that_rests_on_it():
    card = scores_of("mine", "", 65_536, runs_of()[1:], {})
    assert card.score is card.skills["basics"] is card.tasks[0].gap is None
    assert card.skills["delay"] == 12 and np.isnan(card.scores()).sum() == 1


def test_the_baselines_leave_room_in_both_directions():
    cards = baseline_cards()
    assert {card.learner for card in cards} == {"ppo-stock", "a2c-stock", "ppo", "sac", "td3"}
    assert all(card.score < 80 and card.skills["basics"] > 0 for card in cards)
    assert (ROOT / "deferred_service/suite/baselines.json").stat().st_size < 1_000_000
