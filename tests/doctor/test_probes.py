"""The probes' answers, beside a search over simulated episodes; and the adapters on probes."""

import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import ClipAction, NormalizeObservation, RescaleAction
from scipy import stats

from deferred_service.doctor import probes
from deferred_service.doctor.probes import BY_NAME, ProbeSetup
from deferred_service.envs import OneHotArrival, as_policy, for_learning
from deferred_service.runs.standin import StepLog, Worlds, described, spec_of
from tests.support import ROOT

GRID = np.linspace(-3, 3, 25)
AT_THE_LIMIT = "Truncation", "Restart", "ResetStep"


def spec(name, folder="", **setup):
    return spec_of(Worlds(probes.__name__, ProbeSetup(name, **setup), folder))


def make(name, **setup):
    return gym.make(spec(name, **setup))


def best(name, room, bootstrap="right", discount=1.0, reward=lambda r: r, side=1, **setup):
    """The action with the best return from `room` on, for a learner that handles ends so."""
    discrete = setup.get("discrete")
    idle = 0 if discrete else [0.0]

    def played(action):
        env = make(name, **setup)
        world = env.unwrapped.world
        env.reset(seed=1)
        for _ in range(1_000):
            if world.place[:2] != (room, side) and any(env.step(idle)[2:4]):
                env.reset()
        assert world.place[:2] == (room, side)
        _, total, terminated, truncated, _ = env.step(int(action > 0) if discrete else [action])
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
            later, terminated = world.step(idle)
            weight *= discount
            total, goes_on = total + weight * reward(later), not terminated
        return total

    return max((-1, 1) if discrete else GRID, key=played)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(
    ("name", "room", "bootstrap", "answer"),
    [
        ("Observation", "one", "right", "right"),
        ("Observation", "other", "right", "right"),
        ("Offset", "test", "right", "right"),
        ("Delay", "control", "right", "right"),
        ("Termination", "control", "right", -1),
        ("Termination", "test", "right", "right"),
        ("Termination", "test", "always", "faulty"),
        ("Truncation", "test", "right", "right"),
        ("Truncation", "test", "merged", "faulty"),
        ("Truncation", "test", "reset", "faulty"),
        ("Restart", "test", "merged", "faulty"),
        ("Restart", "test", "reset", "right"),
        ("ResetStep", "test", "right", "right"),
        ("ResetStep", "control", "right", -1),
        ("Recall", "control", "right", "right"),
        ("Leak", "test", "merged", "faulty"),
    ],
)
def test_the_best_action_is_opposite_on_the_two_sides(
    name, room, bootstrap, answer, discrete, side
):
    answer = getattr(BY_NAME[name], str(answer), answer)
    assert best(name, room, bootstrap, side=side, discrete=discrete) == side * answer


def test_the_answers_that_have_no_mirror_around_0():
    assert [best("Range", "test", side=side) for side in (-1, 1)] == [-3, -1]
    assert (best("AlwaysPlus", "one"), best("AlwaysMinus", "one", side=-1)) == (1, -1)


@pytest.mark.parametrize(
    ("stated", "used", "answer"),
    [(0.99, 0.99, -1), (0.99, 0.9, 0), (0.9, 0.9, -1), (0.9, 0.99, -3), (0.5, 0.5, -1), (1, 1, -1)],
)
def test_the_long_delay_tells_discounts_apart(stated, used, answer):
    assert best("Discount", "test", discount=used, gamma=stated) == answer
    test, cheap = (
        best("DiscountChoice", room, discount=used, gamma=stated, discrete=True)
        for room in ("test", "cheap")
    )
    found = {"test": np.array([[test]]), "cheap": np.array([[cheap]])}
    assert BY_NAME["DiscountChoice"].read(found) == (answer or 1)


def test_clipping_turns_the_rare_cost_round_and_no_other_answer():
    probe = probes.world(ProbeSetup("RareCost"))
    place = probes.Place("test")
    rewards = np.array([[probe.play(place, [a]).reward for _ in range(32)] for a in GRID])
    assert GRID[rewards.mean(axis=1).argmax()] == probe.right
    assert GRID[rewards.clip(-1, 1).mean(axis=1).argmax()] == probe.faulty
    assert best("Delay", "control", reward=lambda r: np.clip(r, -1, 1)) == -1


@pytest.mark.parametrize("name", ["Recall", "Leak"])
def test_only_the_last_cue_tells_the_side_even_across_episodes(name):
    env = make(name)
    world, looks, cue = env.unwrapped.world, set(), None
    seen, _ = env.reset(seed=0)
    for _ in range(200):
        room, side, _ = world.place
        if room == "cue":
            cue = side
        elif room in ("control", "test") and cue:
            assert side == cue
            looks.add(seen.tobytes())
        seen, _, ended, _, _ = env.step([0.0])
        seen = env.reset()[0] if ended else seen
    assert len(looks) == 1


def test_in_long_episodes_a_return_hardly_tells_the_steps_that_are_left():
    env = make("Observation", lead=1_000)
    env.reset(seed=0)
    rewards = [env.step([2.0])[1] for _ in range(1_000)]  # 0 and −4, by the side
    assert abs(np.mean(rewards)) < 0.1 and np.std(rewards) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("lead", [0, 16])
@pytest.mark.parametrize("name", BY_NAME)
def test_only_the_time_limit_truncates_and_nothing_else_lasts_as_long(name, lead):
    env = make(name, lead=lead, discrete=name == "DiscountChoice")
    world = env.unwrapped.world
    env.reset(seed=0)
    env.action_space.seed(0)
    length, ends = 0, set()
    for _ in range(600):
        room = world.place.room
        seen, _, terminated, truncated, _ = env.step(env.action_space.sample())
        length += 1
        assert seen in env.observation_space
        if terminated or truncated:
            ends.add(truncated)
            assert terminated != truncated == (length == env.spec.max_episode_steps)
            assert length > lead and (terminated or room == "test")
            length, _ = 0, env.reset()
    assert (True in ends) == (name in AT_THE_LIMIT)


@pytest.mark.parametrize(
    "env_id",
    ["CartPole-v1", "Pendulum-v1", "Acrobot-v1", "MountainCar-v0", "FrozenLake-v1"],
)
def test_in_another_ids_spaces_places_look_alike_only_if_they_do_in_its_own(env_id):
    real, fitted = gym.make(env_id), []
    spaces = described(real.observation_space, ""), described(real.action_space, "")
    for name in BY_NAME.keys() - {"Offset"}:  # which is for functions
        try:
            probe = probes.world(ProbeSetup(name, None), spaces)
        except ValueError:
            continue
        fitted.append(name)
        own = probes.world(ProbeSetup(name, probe.discrete))
        pairs = set()
        for room in probe.rooms:
            for side, shown in (1, 1), (-1, 1), (1, -1):
                probe.place = own.place = probes.Place(room, side, shown)
                seen = np.array(probe.observe(), real.observation_space.dtype)
                assert seen.reshape(real.observation_space.shape) in real.observation_space
                pairs.add((seen.tobytes(), own.observe().tobytes()))
        assert len(pairs) == len(dict(pairs)) == len({mine for _, mine in pairs}), name
    assert "Observation" in fitted and ("Restart" in fitted) == (env_id != "MountainCar-v0")


def test_another_ids_actions_are_stretched_or_copied():
    seen = False, [-1] * 8, [1] * 8
    probe = probes.world(ProbeSetup("Delay", None), (seen, (False, [0, -1], [6, 1])))
    assert probe.numbers([4, 0]) == ([1], 0, True)
    assert probe.numbers([9, 1]).numbers == [3] and probe.numbers([9, 1]).reward < 0
    probe = probes.world(ProbeSetup("Delay", None), (seen, (True, [1], [4])))
    played = [probe.numbers(action) for action in range(1, 5)]
    assert [each.numbers for each in played] == [[-1], [1], [-1], [1]]
    assert [each.reward < 0 for each in played] == [False, False, True, True]


def test_all_copies_report_and_the_trial_of_as_policy_does_not(tmp_path):
    env = for_learning(gym.make_vec(spec("Delay", str(tmp_path)), 2, "async"))
    env.reset(seed=0)
    env.step(np.array([[5], [-5]], np.float32))
    as_policy(lambda seen: np.zeros((len(seen), 1)), env)
    env.close()
    records = StepLog(tmp_path).records(probes.RECORD)
    assert sorted(records["action"][:, 0] * records["side"]) == [-3, 3]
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
    for action, raw in (env.action_space.low, -4.25), ([0], -2), (env.action_space.high, 0.25):
        policy = as_policy(lambda seen, action=action: np.tile(action, (len(seen), 1)), env)
        assert policy([1, 0]) == pytest.approx([raw], abs=1e-5)
    played = []
    env.unwrapped.world.step = lambda action: played.append(action) or (0.0, True)
    env.step(env.action_space.low)
    assert played == [[pytest.approx(-4.25)]]


def test_a_drawn_action_is_clipped_to_the_probes_box():
    policy = as_policy(lambda seen: stats.norm(np.full(len(seen), -9), 0.1), make("Range"))
    assert policy([1, 0]) == [-4.25]


@pytest.mark.parametrize(
    ("discrete", "action", "said"),
    [
        (False, [np.nan], "must be 1 number"),
        (False, [1, 2], "must be 1 number"),
        (None, np.int64(1), "whole number"),
        (True, 2, "one of"),
        (True, 0.5, "one of"),
    ],
)
def test_a_bad_action_is_refused(discrete, action, said):
    with pytest.raises(ValueError, match=said):
        probes.world(ProbeSetup("Observation", discrete)).step(action)


def test_the_manual_lists_every_fault():
    rows = re.findall(r"^\| `([\w-]+)` \|", (ROOT / "docs/doctor.md").read_text(), re.M)
    assert set(probes.FAULTS) <= set(rows)
