"""Regret as it happens, in `info["regret"]`."""

from typing import Any, SupportsFloat, overload

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from deferred_service.envs import (
    DeferredServiceVectorEnv,
    ForwardingWrapper,
    SlotEnv,
    batch_state_of,
    state_of,
)
from deferred_service.model import Array, FlatState, Floats, fraction_of
from deferred_service.solver import Solution, advantages, solve

_Env = gym.Env[Any, Any]
_Vector = VectorEnv[Any, Any, Any]


def slot_regret(solution: Solution, state: FlatState, deferred: Floats) -> Floats:
    """Return the advantage of having deferred so much in each state."""
    return advantages(solution, state, fraction_of(deferred, state.demand))


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """`record_regret` of a single environment."""

    def __init__(self, env: _Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        assert isinstance(env.unwrapped, SlotEnv)
        self._inner, self._solution = env.unwrapped, solve(env.unwrapped.scenario)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"regret": 0.0}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        state = state_of(self._inner)
        observation, reward, terminated, truncated, info = self.env.step(action)
        info["regret"] = slot_regret(self._solution, state, np.array([info["deferred"]])).item()
        return observation, reward, terminated, truncated, info


class VectorRecordRegret(ForwardingWrapper):
    """`record_regret` of the native vector environment."""

    def __init__(self, env: _Vector) -> None:
        super().__init__(env)
        assert isinstance(env.unwrapped, DeferredServiceVectorEnv)
        self._inner, self._solution = env.unwrapped, solve(env.unwrapped.scenario)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        info["regret"], info["_regret"] = np.zeros(self.num_envs), np.zeros(self.num_envs, bool)
        return observation, info

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        state = batch_state_of(self._inner)
        observation, reward, terminated, truncated, info = self.env.step(actions)
        # With same-step autoreset, an episode's last slot is told in its final info.
        for told in [info, info["final_info"]] if "final_info" in info else [info]:
            told["_regret"] = told["_deferred"].copy()
            told["regret"] = slot_regret(self._solution, state, told["deferred"]) * told["_regret"]
        return observation, reward, terminated, truncated, info


@overload
def record_regret(env: _Vector) -> _Vector: ...
@overload
def record_regret(env: _Env) -> _Env: ...
def record_regret(env: _Env | _Vector) -> _Env | _Vector:
    """Put each slot's advantage in `info["regret"]`, in the units of the raw cost.

    It may go inside or outside `for_learning`. The figure comes from the solver: log it, but do
    not let a learner that you benchmark see it.
    """
    inner = getattr(env, "unwrapped", env)
    if isinstance(env, VectorEnv) and isinstance(inner, DeferredServiceVectorEnv):
        return VectorRecordRegret(env)
    if isinstance(env, gym.Env) and isinstance(inner, SlotEnv):
        return RecordRegret(env)
    raise ValueError(
        f"record_regret takes DeferredService-v0 or its native vector environment, got "
        f"{type(inner).__name__}; wrap each copy, or use make_vec_env(..., regret=True)"
    )
