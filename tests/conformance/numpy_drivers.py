"""Drivers of the three environments in NumPy. Each keeps the info of its last reset."""

import gymnasium as gym
import numpy as np

from deferred_service.agents import make_vec_env
from deferred_service.envs import DeferredServiceVectorEnv, for_learning
from tests.conformance.driver import INFO_KEYS, Driver, Step, by_key

ID = "DeferredService-v0"


def adapted(env, learning):
    return env if learning is None else for_learning(env, **learning)


def reset_options(pending):
    return {} if pending is None else {"pending": pending}


class Single(Driver):
    most_copies = 1

    def make(self, scenario, learning, limit):
        return adapted(gym.make(ID, scenario=scenario, **limit), learning)

    def spaces(self):
        return self.env.observation_space, self.env.action_space

    def reset(self, seed, pending=None):
        seen, info = self.env.reset(seed=seed, options=reset_options(pending))
        assert tuple(info) == INFO_KEYS
        self.reset_info = by_key([info])
        return seen[None]

    def step(self, actions):
        (action,) = actions
        after, reward, terminated, truncated, info = self.env.step(action)
        assert tuple(info) == INFO_KEYS
        following = self.reset(None) if truncated else after[None]
        numbers = (np.array([each]) for each in (reward, terminated, truncated))
        return Step(after[None], following, *numbers, by_key([info]))


class Vector(Driver):
    most_copies = 100_000

    def make(self, scenario, learning, limit):
        env = gym.make_vec(ID, self.copies, scenario=scenario, **limit)
        assert isinstance(env, DeferredServiceVectorEnv)
        return adapted(env, learning)

    def spaces(self):
        return self.env.single_observation_space, self.env.single_action_space

    def reset(self, seed, pending=None):
        seen, self.reset_info = self.env.reset(seed=seed, options=reset_options(pending))
        return seen

    def step(self, actions):
        after, reward, terminated, truncated, info = self.env.step(actions)
        following = after
        if truncated.any():  # the next step only starts an episode
            following, *nothing, self.reset_info = self.env.step(actions)
            assert not np.any(nothing)
        return Step(after, following, reward, terminated, truncated, info)


class StableBaselines(Driver):
    most_copies = 10_000

    def make(self, scenario, learning, limit):
        options = {"for_learning": False} if learning is None else learning
        return make_vec_env(scenario, n_envs=self.copies, **options, **limit)

    def spaces(self):
        return self.env.observation_space, self.env.action_space

    @property
    def reset_info(self):
        return by_key(self.env.reset_infos)

    def reset(self, seed, pending=None):
        if seed is not None:
            self.env.seed(seed)
        self.env.set_options(reset_options(pending))
        return self.env.reset()

    def step(self, actions):
        following, reward, done, infos = self.env.step(actions)
        after = following
        if done.any():
            after = np.array([info["terminal_observation"] for info in infos])
        truncated = np.array([info["TimeLimit.truncated"] for info in infos])
        return Step(after, following, reward, done != truncated, truncated, by_key(infos))


DRIVERS = [Single, Vector, StableBaselines]
