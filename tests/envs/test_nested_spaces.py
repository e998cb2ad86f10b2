"""Stacks whose observations and actions are dicts and tuples."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.vector import SyncVectorEnv
from hypothesis import given, settings
from stable_baselines3.common.vec_env import DummyVecEnv

import deferred_service as ds
from deferred_service.envs import as_policy
from tests.envs.stacks import ID, RarelyDrops, Smooths, half
from tests.support import seeds


def arrays(value):
    """In their own order, which an actor that joins a dict's values depends on."""
    if isinstance(value, dict | tuple):
        parts = value.values() if isinstance(value, dict) else value
        return [array for part in parts for array in arrays(part)]
    return [value]


def space_of(value):
    if isinstance(value, dict):
        return spaces.Dict({key: space_of(each) for key, each in value.items()})  # it sorts them
    if isinstance(value, tuple):
        return spaces.Tuple(map(space_of, value))
    return spaces.Box(-np.inf, np.inf, value.shape)


class Edits(gym.Wrapper):
    """A plain wrapper, whose class does not say that it changes observations."""

    def __init__(self, env, edit):
        super().__init__(env)
        self.edit = edit
        self.observation_space = space_of(self.reset()[0])

    def reset(self, **options):
        seen, info = self.env.reset(**options)
        return self.edit(seen), info

    def step(self, action):
        seen, *rest = self.env.step(action)
        return self.edit(seen), *rest


class Forgets(Edits):
    def __init__(self, env):
        self.last = 0
        super().__init__(env, self.blur)

    def blur(self, seen):
        first = arrays(seen)[0]
        self.last, first[:] = sum(each.sum() for each in arrays(seen)), first + 0.1 * self.last
        return seen


def feature(seen):
    return np.float32([np.cos(sum(each.sum() for each in arrays(seen)))])


def add_key(seen):
    seen[f"a{len(seen)}"] = feature(seen)
    return seen


def rename_key(seen):
    key = next(iter(seen))
    seen[f"z{key}"] = seen.pop(key)
    return seen


def move_key(seen):
    key = next(iter(seen))
    seen[key] = seen.pop(key)
    return seen


def replace_entry(seen):
    seen[next(iter(seen))] = feature(seen)
    return seen


def drop_key(seen):
    if len(seen) > 1:
        seen.popitem()
    return seen


EDITS = {
    np.ndarray: [
        lambda o: {"pending": o[:1], "demand": o[1:] if len(o) > 1 else -o},
        lambda o: (o[:1], 2 * o),
    ],
    dict: [add_key, rename_key, move_key, replace_entry, drop_key, lambda o: tuple(o.values())],
    tuple: [lambda o: (*o, feature(o)), lambda o: o[::-1], lambda o: o[:1], lambda o: {"all": o}],
}
BOX = spaces.Box(0, 1, (1,))
ACTIONS = [
    (BOX, lambda a: a / 2),
    (spaces.Dict(x=BOX, y=spaces.Discrete(2)), lambda a: a["x"] * (1 + a["y"]) / 2),
    (spaces.Tuple([BOX, spaces.Box(0, 1, (2,))]), lambda a: a[0] * a[1][1:]),
]


def random_stack(seed, impure):
    rng = np.random.default_rng(seed)
    env = gym.make(ID, scenario="mostly-small", disable_env_checker=True)
    env = {"noise": RarelyDrops, "smooths": Smooths}.get(impure, lambda env: env)(env)
    for _ in range(rng.integers(1, 5)):
        edits = EDITS[type(env.reset()[0])]
        env = Edits(env, edits[rng.integers(len(edits))])
    env = Forgets(env) if impure == "memory" else env
    if rng.random() < 0.2:
        env = wrappers.FlattenObservation(env)
    space, function = ACTIONS[rng.integers(len(ACTIONS))]
    return wrappers.TransformAction(env, function, space)


def actor_in(space):
    def actor(seen):
        columns = np.hstack([each.reshape(len(each), -1) for each in arrays(seen)])
        x = (0.5 + 0.4 * np.sin(columns @ np.cos(np.arange(columns.shape[1]))))[:, None]
        if isinstance(space, spaces.Dict):
            return {"y": (x[:, 0] > 0.5).astype(int), "x": x}
        return (x, np.hstack([x, 1 - x])) if isinstance(space, spaces.Tuple) else x

    return actor


def each(function, value):
    if isinstance(value, dict):
        return {key: each(function, part) for key, part in value.items()}
    if isinstance(value, tuple):
        return tuple(each(function, part) for part in value)
    return function(value)


def played_costs(actor, env, seed):
    sb3, costs = isinstance(env, DummyVecEnv), []
    seen = (env.seed(seed), env.reset())[1] if sb3 else env.reset(seed=seed)[0]
    for _ in range(30):
        if isinstance(env, gym.Env):
            action = each(lambda a: a[0], actor(each(lambda o: o[None], seen)))
        else:
            action = actor(seen)
        seen, reward, *_ = env.step(action)
        costs.append(-np.ravel(reward)[0])
    return costs


@pytest.mark.thorough
@settings(max_examples=40)
@given(seeds)
def test_a_random_stack_acts_as_its_actor_does_unless_it_has_memory_or_noise(seed):
    rng = np.random.default_rng([seed, 1])
    impure = rng.choice(["", "memory", "noise", "smooths"], p=[0.76, 0.08, 0.08, 0.08])
    env = random_stack(seed, impure)
    actor, containers = actor_in(env.action_space), [None, SyncVectorEnv]
    seen = env.observation_space
    nested = isinstance(seen, spaces.Dict | spaces.Tuple) and any(
        not isinstance(seen[key], spaces.Box)
        for key in (seen.keys() if isinstance(seen, spaces.Dict) else range(len(seen)))
    )
    if env.action_space == BOX and not nested:  # Stable-Baselines3 takes no others
        containers.append(DummyVecEnv)
    if container := containers[rng.integers(len(containers))]:
        env = container([lambda: random_stack(seed, impure)] * 2)
    if impure:
        with pytest.raises(ValueError, match="cannot undo"):
            as_policy(actor, env)
    else:
        replayed = ds.rollout(as_policy(actor, env), "mostly-small", slots=30, seed=seed).cost
        np.testing.assert_allclose(replayed, played_costs(actor, env, seed), 1e-4, 1e-6)


def split():
    return Edits(gym.make(ID), EDITS[np.ndarray][0])


def test_a_key_that_is_added_or_dropped_counts():
    def with_load(seen):
        seen["load"] = seen["pending"] + seen["demand"]
        return seen

    added = as_policy(lambda o: 0.1 * sum(o.values()), Edits(split(), with_load))
    assert ds.evaluate(added, "default").gap == pytest.approx(0.1255, abs=1e-4)
    dropped = wrappers.FilterObservation(split(), ["pending"])
    assert as_policy(lambda o: 0.25 + sum(o.values()), dropped)([0.5, 2]) == [0.75]


def test_an_entry_that_is_clipped_beyond_any_trial_stays_clipped():
    def clip(seen):
        seen["demand"] = seen["demand"].clip(0, 5)
        return seen

    assert as_policy(lambda o: o["demand"] / 10, Edits(split(), clip))([0, 9]) == [0.5]


def test_a_key_that_comes_and_goes_is_refused():
    with pytest.raises(ValueError, match="keys of a dict differ"):
        as_policy(half, Edits(split(), lambda o: add_key(o) if o["pending"] > 0 else o))


def test_actions_in_parts_are_scored_exactly_and_checked():
    env = wrappers.TransformAction(gym.make(ID), *ACTIONS[1][::-1])
    policy = as_policy(lambda o: {"x": half(o), "y": np.zeros(len(o))}, env)
    assert ds.evaluate(policy, "default").cost == pytest.approx(1.75)  # of deferring a quarter
    with pytest.raises(ValueError, match="lacks the parts of Dict"):
        ds.evaluate(as_policy(half, env), "default")
