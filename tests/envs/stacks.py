"""Wrappers as users write them, and the truth about a stack: what stepping it does."""

import gymnasium as gym
import numpy as np
from gymnasium import wrappers
from gymnasium.vector import VectorEnv

from deferred_service.envs import OneHotArrival, for_learning

ID = "deferred_service:DeferredService-v0"  # so that a spawned process finds it too


class Halve(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


class InPlace(gym.Wrapper):
    """Changes the very array that it hands on."""

    def reset(self, **options):
        seen, info = self.env.reset(**options)
        seen *= 0.5
        return seen, info

    def step(self, action):
        seen, *rest = self.env.step(action)
        seen *= 0.5
        return seen, *rest


class Features(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(
            -np.inf, np.inf, (env.observation_space.shape[0] + 1,)
        )

    def observation(self, seen):
        return np.append(seen, np.abs(seen).max() ** 0.5).astype(np.float32)


class Flip(gym.ActionWrapper):
    def action(self, action):
        return 0.75 - action


class Counts(gym.Wrapper):
    steps = 0

    def step(self, action):
        self.steps += 1
        seen, reward, *flags, info = self.env.step(action)
        return seen, reward, *flags, info | {"steps": self.steps}


class NoisyReward(gym.RewardWrapper):
    def reward(self, reward):
        return reward + self.np_random.normal()


class Smooths(gym.ActionWrapper):
    last = 0.0

    def action(self, action):
        self.last = 0.9 * action + 0.1 * self.last
        return self.last


class RarelyDrops(gym.ObservationWrapper):
    def __init__(self, env, chance=0.01):
        super().__init__(env)
        self.chance, self.generator = chance, np.random.default_rng(0)

    def observation(self, seen):
        return seen * (self.generator.random() > self.chance)


class LateChange(gym.Wrapper):
    def __init__(self, env, after=150):
        super().__init__(env)
        self.left = after

    def step(self, action):
        self.left -= 1
        return self.env.step(action if self.left > 0 else action * 0.5)


class DrawsEachEpisode(gym.ActionWrapper):
    def reset(self, **options):
        result = self.env.reset(**options)
        self.factor = 0.5 if self.np_random.random() < 0.2 else 1
        return result

    def action(self, action):
        return self.factor * action


class Repeats(gym.Wrapper):
    def step(self, action):
        first = self.env.step(action)
        return first if first[3] else self.env.step(action)


def normalized(env):
    """With statistics of its own, which no longer move."""
    single = isinstance(env, gym.Env)
    env = (wrappers if single else wrappers.vector).NormalizeObservation(env)
    env.obs_rms.mean, env.obs_rms.var = env.obs_rms.mean + 0.4, env.obs_rms.var * 2.5
    env.update_running_mean = False
    return env


def bounded(env):
    box = gym.spaces.Box(-1.5, 1.5, env.observation_space.shape)
    return wrappers.TransformObservation(env, lambda o: np.clip(o, -1.5, 1.5), box)


PURE = {
    "halve": Halve,
    "in place": InPlace,
    "features": Features,
    "flip": Flip,
    "counts": Counts,
    "normalize": normalized,
    "clip observations": bounded,
    "flatten": wrappers.FlattenObservation,
    "rescale observations": lambda env: wrappers.RescaleObservation(bounded(env), -1, 1),
    "clip": wrappers.ClipAction,
    "rescale": lambda env: wrappers.RescaleAction(unit_box(env), -2, 3),
    "transform": lambda env: wrappers.TransformAction(env, np.tanh, None),
    "normalize rewards": wrappers.NormalizeReward,
    "noisy rewards": NoisyReward,
    "time limit": lambda env: wrappers.TimeLimit(env, 37),
}
OURS = {"for_learning": for_learning, "one-hot": OneHotArrival}
IMPURE = {
    "smooths": Smooths,
    "drops": RarelyDrops,
    "late": LateChange,
    "repeats": Repeats,
    "sticky": lambda env: wrappers.StickyAction(env, 0.1),
    "delay": lambda env: wrappers.DelayObservation(env, 1),
    "time": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 200)),
    "frames": lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
}
VECTOR = {
    "normalize": normalized,
    "clip": wrappers.vector.ClipAction,
    "observations": lambda env: wrappers.vector.TransformObservation(env, np.tanh),
    "actions": lambda env: wrappers.vector.TransformAction(env, lambda a: a / 3),
    "rewards": wrappers.vector.NormalizeReward,
}


def unit_box(env):
    return wrappers.TransformAction(env, lambda a: a, gym.spaces.Box(0, 1, (1,)))


def build(names, scenario="bursty"):
    env = gym.make(ID, scenario=scenario, disable_env_checker=True)
    for name in names:
        env = (PURE | OURS | IMPURE)[name](env)
    return env


def actor(seen):
    """Depends on every column, in any space."""
    seen = np.asarray(seen, float).reshape(len(seen), -1)
    return (0.45 + 0.4 * np.sin(seen @ np.cos(np.arange(seen.shape[1]))))[:, None].astype(
        np.float32
    )


def stepped_costs(act, env, seed, slots=30):
    """Return the costs in the first copy, from its infos, when `act` plays the stack itself."""
    single, ours = isinstance(env, gym.Env), isinstance(env, gym.Env | VectorEnv)
    seen, costs = env.reset(seed=seed)[0] if ours else (env.seed(seed), env.reset())[1], []
    for _ in range(slots):
        seen, *_, info = env.step(act(np.array([seen]))[0] if single else act(seen))
        info = info if ours else info[0]
        costs.append(np.ravel(info["service_cost"] + info["waiting_cost"])[0])
    return costs


def half(seen):
    return np.full((len(seen), 1), 0.5)
