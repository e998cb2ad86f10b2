"""The probes' answers, beside a search over simulated episodes; and the adapters on probes."""

import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import ClipAction, NormalizeObservation, RescaleAction
from scipy import stats

from deferred_service.doctor import probes
from deferred_service.doctor.probes import _catalogue as catalogue
from deferred_service.envs import OneHotArrival, as_policy, for_learning
from tests.support import ROOT

GRID = np.linspace(-3, 3, 25)


def make(name):
    return gym.make(probes.probe_id(probes.BY_NAME[name]))


def room_of(env):
    return env.unwrapped._place.room


def best(name, room, bootstrap="right", gamma=1.0, reward=lambda r: r):
    """The action with the best return from `room` on, for a learner that handles ends so."""
    env = make(name)
    inner = env.unwrapped

    def played(action):
        inner._seeded, inner._next_start = False, None
        env.reset(seed=1)
        while room_of(env) != room:
            if any(env.step([0.0])[2:4]):
                env.reset()
        _, total, terminated, truncated, _ = env.step([action])
        goes_on = {
            "right": not terminated,
            "merged": not (terminated or truncated),
            "always": True,
            "reset": not terminated,
        }[bootstrap]
        if truncated and bootstrap == "reset":
            env.reset()
        weight = 1.0
        while goes_on:
            _, later, terminated, _, _ = inner.step([0.0])
            weight *= gamma
            total, goes_on = total + weight * reward(later), not terminated
        return total

    return GRID[np.argmax([played(action) for action in GRID])]


@pytest.mark.parametrize(
    ("name", "room", "bootstrap", "answer"),
    [
        ("OneStep", "left", "right", catalogue.OneStep.right),
        ("Observation", "left", "right", -1),
        ("Offset", "right", "right", 1),
        ("Delay", "control", "right", catalogue.Delay.right),
        ("Termination", "control", "right", -1),
        ("Termination", "test", "right", catalogue.Termination.right),
        ("Termination", "test", "always", catalogue.Termination.faulty),
        ("Truncation", "test", "right", catalogue.Truncation.right),
        ("Truncation", "test", "merged", catalogue.Truncation.faulty),
        ("Truncation", "test", "reset", catalogue.Truncation.faulty),
        ("Restart", "test", "merged", catalogue.Restart.faulty),
        ("Restart", "test", "reset", catalogue.Restart.right),
        ("ResetStep", "test", "right", catalogue.ResetStep.right),
        ("ResetStep", "control", "right", -1),
        ("Range", "left", "right", -3),  # the end of the grid
    ],
)
def test_the_best_action(name, room, bootstrap, answer):
    assert best(name, room, bootstrap) == answer


@pytest.mark.parametrize(
    ("stated", "used", "answer"),
    [(0.99, 0.99, -1), (0.99, 0.9, 0), (0.9, 0.9, -1), (0.9, 0.99, -3), (0.5, 0.5, -1), (1, 1, -1)],
)
def test_the_long_delay_tells_discounts_apart(stated, used, answer, monkeypatch):
    monkeypatch.setenv(probes.GAMMA, str(stated))
    assert best("Discount", "test", gamma=used) == answer


def test_clipping_turns_the_rare_cost_round_and_no_other_answer():
    env = make("RareCost")
    env.reset(seed=0)
    rewards = np.array([[env.unwrapped.step([a])[1] for _ in range(32)] for a in GRID])
    assert GRID[rewards.mean(axis=1).argmax()] == catalogue.RareCost.right
    assert GRID[rewards.clip(-1, 1).mean(axis=1).argmax()] == catalogue.RareCost.faulty
    assert best("Delay", "control", reward=lambda r: np.clip(r, -1, 1)) == -1


@pytest.mark.parametrize("name", probes.BY_NAME)
def test_only_the_time_limit_truncates_and_nothing_else_lasts_as_long(name):
    env = make(name)
    env.reset(seed=0)
    length, ends = 0, set()
    for _ in range(300):
        seen, _, terminated, truncated, _ = env.step(env.action_space.sample())
        length += 1
        assert seen in env.observation_space
        if terminated or truncated:
            ends.add(truncated)
            assert terminated != truncated == (length == env.spec.max_episode_steps)
            length, _ = 0, env.reset()
    assert ends == {False, name in ("Truncation", "Restart", "ResetStep")}


def test_all_copies_report_and_the_trial_of_as_policy_does_not(tmp_path, monkeypatch):
    (log := tmp_path / "log").touch()
    monkeypatch.setenv(probes.LOG, str(log))
    env = for_learning(gym.make_vec(probes.probe_id(probes.BY_NAME["Dimensions"]), 2, "async"))
    env.reset(seed=0)
    env.step(np.array([[5, 0, -5], [0, 5, 5]], np.float32))
    as_policy(lambda seen: np.zeros((len(seen), 3)), env)
    env.close()
    records = np.fromfile(log, probes.RECORD)
    assert sorted(records["action"].tolist()) == [[0, 3, 3], [3, 0, -3]]
    assert len(set(records["copy"])) == len(set(records["luck"])) == 2


@pytest.mark.parametrize(
    "wrap",
    [
        for_learning,
        lambda env: for_learning(env, center_rewards="by_request", logit_bound=1),
        lambda env: for_learning(OneHotArrival(env)),
        lambda env: for_learning(ClipAction(env)),
        lambda env: NormalizeObservation(for_learning(RescaleAction(env, -1, 1))),
    ],
)
def test_the_adapters_span_a_probes_own_box(wrap):
    env = wrap(make("Range"))
    env.reset(seed=0)
    for action, raw in (env.action_space.low, -4), ([0], -1.75), (env.action_space.high, 0.5):
        policy = as_policy(lambda seen, action=action: np.tile(action, (len(seen), 1)), env)
        assert policy([1, 0]) == pytest.approx([raw], abs=1e-5)
    played = []
    env.unwrapped.play = lambda place, action: played.append(action) or env.unwrapped.end(0.0)
    env.step(env.action_space.low)
    assert played == [[pytest.approx(-4)]]


def test_a_drawn_action_is_clipped_to_the_probes_box():
    policy = as_policy(lambda seen: stats.norm(np.full(len(seen), -9), 0.1), make("Range"))
    assert policy([1, 0]) == [-4]


@pytest.mark.parametrize("action", [[np.nan], [1, 2]])
def test_a_bad_action_is_refused(action):
    env = make("OneStep").unwrapped
    env.reset()
    with pytest.raises(ValueError, match="must be 1 number"):
        env.step(action)


def test_the_manual_lists_every_fault():
    rows = re.findall(r"^\| `([\w-]+)` \|", (ROOT / "docs/doctor.md").read_text(), re.M)
    assert set(probes.FAULTS) <= set(rows)
