"""Scripts as people write them: with their own id, their own way to end, or their own library."""

import re
import sys
from pathlib import Path

import pytest

from deferred_service.doctor import examine

# Q-learning in a table of the observations that it has met. It ends after a count of episodes.
TABLE = """
import random, sys
from collections import defaultdict
import gymnasium as gym, numpy as np

env, values = gym.make({id}), defaultdict(lambda: [0.0, 0.0])
random.seed(0), env.reset(seed=0)
for _ in range({episodes}):
    state, ended, total = np.asarray(env.reset()[0]).tobytes(), False, 0
    while not ended:
        action = random.randrange(2) if random.random() < 0.3 else int(np.argmax(values[state]))
        seen, reward, terminated, truncated, _ = env.step(action)
        after, ended, total = np.asarray(seen).tobytes(), terminated or truncated, total + reward
        target = reward + 0.99 * (not {cut}) * max(values[after])
        values[state][action] += 0.05 * (target - values[state][action])
        state = after
    if total > env.spec.reward_threshold:
        break
"""
# REINFORCE, which standardises each episode's returns and so gets NaN from one of one step.
STANDARDISES = """
import gymnasium as gym, numpy as np

env, weights, generator = gym.make("CartPole-v1"), np.zeros(4), np.random.default_rng(0)
env.reset(seed=0)
while True:
    seen, ended, slopes, returns = env.reset()[0], False, [], []
    while not ended:
        chance = 1 / (1 + np.exp(-weights @ seen))
        action = generator.binomial(1, chance)
        slopes.append((action - chance) * seen)
        seen, reward, terminated, truncated, _ = env.step(action)
        returns.append(reward)
        ended = terminated or truncated
    returns = np.cumsum(returns[::-1])[::-1]
    weights += 0.1 * ((returns - returns.mean()) / returns.std()) @ np.array(slopes)
"""


def script(text, *more):
    Path("mine.py").write_text(text)
    return [sys.executable, "mine.py", *more]


def table(env_id, *more, cut="terminated", episodes=10**9):
    return script(TABLE.format(id=env_id, cut=cut, episodes=episodes), *more)


def statuses(report):
    return {each.name: each.status for each in report.probes}


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["'CartPole-v1'", "'FrozenLake-v1'", "'Acrobot-v1'"])
@pytest.mark.parametrize(
    ("cut", "faults"), [("terminated", []), ("ended", ["truncation-as-termination"])]
)
def test_a_script_with_its_own_id(env_id, cut, faults):
    report = examine(table(env_id, cut=cut))
    assert (report.verdict, report.faults) == ("fault" if faults else "pass", faults), report
    assert statuses(report)["action-range"] == "skipped" and not report.remarks


def test_the_kind_of_actions_is_found_out():
    command = table("sys.argv[1]", "{env}")
    report = examine(command, "no-learning")
    assert report.verdict == "pass" and "was given discrete actions" in str(report)
    assert not examine(command, "no-learning", actions="discrete").remarks


@pytest.mark.slow
def test_a_script_that_counts_episodes_gets_long_ones():
    report = examine(table("'CartPole-v1'", cut="ended", episodes=800))
    assert report.faults == ["truncation-as-termination"] and "episodes of" in str(report), report


def test_a_script_that_ends_too_early_is_unclear():
    report = examine(table("'CartPole-v1'", episodes=3), "no-learning")
    assert report.verdict == "unclear" and "ended too early" in str(report)
    assert "in 3 episodes" in str(report)


@pytest.mark.slow
def test_a_script_that_standardises_returns_is_not_blamed_for_what_that_bends():
    report = examine(script(STANDARDISES), gamma=0.99)
    assert (report.verdict, report.notes) == ("pass", []), report
    found = statuses(report)
    assert (found["no-delayed-credit"], found["ignores-termination"]) == ("pass", "skipped")


@pytest.mark.slow
def test_a_script_that_never_meets_the_time_limit_does_not_pass_for_that():
    command = table("'CartPole-v1'")
    Path("mine.py").write_text(Path("mine.py").read_text().replace("v1')", "v1').unwrapped"))
    report = examine(command, "truncation-as-termination")
    assert "plays on past the time limit" in report.probes[0].detail


def test_the_stand_in_looks_like_the_id_in_children_too_and_keeps_the_users_site(monkeypatch):
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text("MINE = 'kept'")
    monkeypatch.setenv("PYTHONPATH", "site")
    Path("child.py").write_text("""
import pickle, sitecustomize
from gymnasium import make, make_vec, spec
env = pickle.loads(pickle.dumps(make("CartPole-v1", max_episode_steps=7, render_mode="human")))
real = spec("CartPole-v1")
assert (env.spec.id, env.spec.reward_threshold) == (real.id, real.reward_threshold)
assert env._max_episode_steps == 20 and env.observation_space.high[0] > 4.7
copies = make_vec("CartPole-v1", 3)
copies.reset()
assert copies.step([0, 1, 0])[2].all() and make("Pendulum-v1").action_space.high == 2
raise SystemExit(f"the site is {sitecustomize.MINE}")
""")
    parent = script(
        "import subprocess, sys; sys.exit(subprocess.call([sys.executable, 'child.py']))"
    )
    assert "the site is kept" in str(examine(parent, "no-learning"))


def test_with_env_the_id_is_registered_and_others_are_real():
    checks = """
import sys, gymnasium as gym
assert sys.argv[1] in gym.registry and gym.spec(sys.argv[1]).make().reset()
raise SystemExit("other: " + type(gym.make("CartPole-v1").unwrapped).__name__)
"""
    assert "other: CartPoleEnv" in str(examine(script(checks, "{env}"), "no-learning"))


@pytest.mark.parametrize(
    ("env_id", "options", "said"),
    [
        ("Nowhere-v0", {}, "Nowhere-v0 cannot be built"),
        ("Camera-v0", {}, "observations are images"),
        ("Blackjack-v1", {}, "neither Discrete nor a Box"),
        ("CartPole-v1", {"actions": "continuous"}, "not of the kind"),
    ],
)
def test_an_id_without_a_stand_in_is_refused_with_the_way_out(env_id, options, said):
    text = f"""
import gymnasium as gym
class Camera(gym.Env):
    observation_space = gym.spaces.Box(0, 255, (84, 84, 3), "uint8")
    action_space = gym.spaces.Discrete(2)
gym.register("Camera-v0", Camera)
gym.make({env_id!r})
"""
    report = examine(script(text), **options)
    assert report.verdict == "crash" and said in str(report) and "{env}" in report.probes[0].detail


@pytest.mark.slow
def test_a_script_that_makes_no_probe_is_stopped_soon():
    """It gets a twentieth of the time limit, but 30 s at least."""
    report = examine(script("import time; time.sleep(600)"), time_limit=640)
    assert report.verdict == "crash"
    assert re.search(r"made none of our environments in 3[23] s", str(report)), report


@pytest.mark.slow
def test_a_script_that_learns_from_frames_is_not_blamed():
    text = """
import gymnasium as gym
env = gym.make("CartPole-v1", render_mode="rgb_array")
while True:
    env.reset()
    env.step(int(env.render().sum() > 0))
"""
    report = examine(script(text))
    assert (report.verdict, report.faults) == ("unclear", []) and "picture" in str(report)
