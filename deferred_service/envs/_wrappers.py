"""The wrappers that stored `EnvSpec`s name. They must stay importable from here."""

from dataclasses import replace
from typing import Any

import gymnasium as gym

from deferred_service.envs._declared import Stage
from deferred_service.envs.adapters import (
    ForLearning as ForLearning,
    VectorForLearning as VectorForLearning,
    shows_own_observations,
)
from deferred_service.envs.stacks import adapters_of
from deferred_service.model import Floats32


class OneHotArrival(
    gym.ObservationWrapper[Floats32, Any, Floats32], gym.utils.RecordConstructorArgs
):
    """A wrapper that replaces the demand in the observation by a one-hot code of its size.

    The observation becomes `[pending, no arrival, psi[0], psi[1], ..., phase...]`. Apply this
    wrapper before `for_learning`. To score what was learned under it, use `as_policy`.

    Args:
        env: A single environment whose observations no wrapper has changed.

    Example:
        >>> import gymnasium as gym
        >>> from deferred_service.envs import OneHotArrival
        >>> env = OneHotArrival(gym.make("DeferredService-v0", psi=[1, 3], p=[0, 1]))
        >>> env.reset(seed=0)[0].tolist()  # a request of size 3 has arrived
        [0.0, 0.0, 0.0, 1.0]
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        inner = adapters_of(env)
        if inner.one_hot or inner.logit_bound is not None or not shows_own_observations(env):
            raise ValueError("apply OneHotArrival once, to raw observations, before for_learning")
        self.deferred_adapters = replace(inner, one_hot=True)
        self.observation_space = self.deferred_adapters.observation_space
        self.deferred_stage = Stage(see=self.deferred_adapters.encode)

    def observation(self, observation: Floats32) -> Floats32:
        """Return the observation with its demand as a one-hot code."""
        return self.deferred_adapters.encode(observation)
