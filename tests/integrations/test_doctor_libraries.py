"""The doctor and the suite on scripts for the old gym, for Gymnasium 0.29, and for RL Zoo."""

import sys
from pathlib import Path

import pytest

from deferred_service.doctor import examine
from deferred_service.suite import grade

# Q-learning in a table, which tells a time limit from a termination by the episode's length.
TABLE = """
import random, sys
from collections import defaultdict
sys.modules["deferred_service"] = sys.modules["{hidden}"] = None
import {library} as gym

env, values = gym.make(sys.argv[1]), defaultdict(lambda: [0.0, 0.0])
{seeding}
random.seed(0)
while True:
    state, ended, length = {reset}.tobytes(), False, 0
    while not ended:
        best = values[state].index(max(values[state]))
        action = random.randrange(2) if random.random() < 0.3 else best
        seen, reward, *flags, info = env.step(action)
        assert len(flags) == {flags}
        after, ended, length = seen.tobytes(), any(flags), length + 1
        cut = ended and (sys.argv[2] == "merges" or length < env._max_episode_steps)
        target = reward + 0.99 * (not cut) * max(values[after])
        values[state][action] += 0.05 * (target - values[state][action])
        state = after
"""
FOUR = {"seeding": "env.seed(0)", "reset": "env.reset()", "flags": 1}
FIVE = {"seeding": "env.reset(seed=0)", "reset": "env.reset()[0]", "flags": 2}
LIBRARIES = {
    "gym==0.25.2": {"library": "gym", "hidden": "gymnasium", **FOUR},
    "gym==0.26.2": {"library": "gym", "hidden": "gymnasium", **FIVE},
    "gymnasium==0.29.1": {"library": "gymnasium", "hidden": "gym", **FIVE},
}


@pytest.mark.parametrize("version", LIBRARIES)
@pytest.mark.parametrize(
    ("env_id", "how", "faults"),
    [("{env}", "right", []), ("CartPole-v1", "merges", ["truncation-as-termination"])],
)
def test_a_script_for_an_old_library(version, env_id, how, faults, monkeypatch):
    folder = Path(sys.prefix, "old", version)
    assert folder.is_dir()
    monkeypatch.setenv("PYTHONPATH", str(folder))
    Path("mine.py").write_text(TABLE.format(**LIBRARIES[version]))
    report = examine([sys.executable, "mine.py", env_id, how])
    assert (report.verdict, report.faults) == ("fault" if faults else "pass", faults), report
    assert "from 1.0 on inserts" in str(report)


MIDDLE = """
import sys
sys.modules["deferred_service"] = sys.modules["{hidden}"] = None
import {library} as gym

env = gym.make("Pendulum-v1")
{seeding}
while True:
    {reset}
    while not any(env.step([0.0] * env.action_space.shape[0])[2:-1]):
        pass
"""


@pytest.mark.parametrize("version", LIBRARIES)
def test_a_script_for_an_old_library_is_graded(version, monkeypatch):
    """The middle of the box has the gap that scores 0."""
    monkeypatch.setenv("PYTHONPATH", str(Path(sys.prefix, "old", version)))
    Path("mine.py").write_text(MIDDLE.format(**LIBRARIES[version]))
    card = grade([sys.executable, "mine.py"], tasks="basic,size-2", seeds=1, steps=16_000)
    for run, gap in zip(card.runs, (0.1505, 0.0924), strict=True):
        assert abs(run.gap - gap) < 3 * run.error


def test_rl_zoo_finds_the_id_in_the_registry():
    Path("mine.yml").write_text("default: {policy: MlpPolicy, n_timesteps: 1, n_steps: 128}")
    train = "-m rl_zoo3.train --algo ppo --conf-file mine.yml --env {env} -n {steps} --seed {seed}"
    report = examine([sys.executable, *train.split()], "no-learning")
    assert report.verdict == "pass", report
