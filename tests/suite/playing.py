"""Known policies in a task's own observations and actions, and a way to play them in its world."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from deferred_service.baselines import EvenPolicy, OptimalPolicy
from deferred_service.envs.tasks import world, world_setup
from deferred_service.runs.standin import StepLog
from deferred_service.suite import as_played

# It plays the even policy, and seeds every episode alike. It takes an id and a number of steps.
SCRIPT = """import sys
import gymnasium as gym
import numpy as np

env = gym.make(sys.argv[1])
waits = env.action_space.shape[0]
seen, _ = env.reset(seed=0)
for step in range(int(sys.argv[2])):
    fractions = np.arange(1, waits + 1) / np.arange(2, waits + 2)
    action = 2 * np.arctanh((2 * fractions - 1) * np.tanh(1.5))
    # CHANGE
    seen, reward, terminated, truncated, _ = env.step(action)
    if truncated:
        seen, _ = env.reset(seed=0)
"""


def script(change="", name="even.py"):
    """Write a script that plays the even policy but for `change`, and return its command."""
    Path(name).write_text(SCRIPT.replace("# CHANGE", change))
    return [sys.executable, name, "{env}", "{steps}"]


def logits(fractions):
    return 2 * np.arctanh((2 * np.asarray(fractions, float) - 1) * np.tanh(1.5))


def raw(task, shown):
    """Return raw observations for the last few that a task has shown, the oldest first."""
    amounts = 2 * shown[-1] / task.form.scale
    if not task.form.notice:
        return amounts
    phases = len(task.scenario.p)
    bits = [round(float(each[-1])) for each in shown[-(phases.bit_length() - 1) :]]
    phase = int("".join(map(str, bits)), 2)
    return np.array([amounts[0], 2.0 * (phase >= phases // 2), *np.eye(phases)[phase]])


def known_policy(task):
    """Return one that looks at the state, and is some per cent from the optimum."""
    if max(task.scenario.max_wait) > 1:
        return EvenPolicy(task.scenario)
    best = OptimalPolicy(task.scenario)
    return lambda observations: 0.5 * best(observations)


def play(task, policy, copies, steps, seed=0, leaves=lambda seen, age: False):
    """Play so many steps in each copy, and return the log's records."""
    folder = tempfile.mkdtemp(dir=Path.cwd())
    worlds = [world.world(world_setup(task, seed), log=StepLog(folder)) for _ in range(copies)]
    shown = [[] for _ in worlds]
    for _ in range(steps):
        for each, past in zip(worlds, shown, strict=True):
            past.append(each.observe())
            if not 1 < len(past) <= each.limit or leaves(past[-1], len(past) - 1):
                each.reset(0)
                past[:] = [each.observe()]
        actions = logits(policy(np.array([raw(task, past) for past in shown], np.float32)))
        for each, action in zip(worlds, actions, strict=True):
            each.step(action)
    return StepLog(folder).records(world.record_type(max(task.scenario.max_wait)))


def scored(task, records):
    return as_played(task, records, len(records))


def constant(fraction, task, returned=0.25, steps=None):
    env = task.make_env()
    waits = env.action_space.shape[0]
    for _ in range(steps or task.steps):
        if env.step(logits([fraction] * waits))[3]:
            env.reset()
    task.log({"loss": 1})
    if not isinstance(returned, float):
        return returned
    return lambda seen: logits(np.full((len(seen), waits), returned))
