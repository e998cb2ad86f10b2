"""Regret as it happens, in `info["regret"]`."""

from typing import Any, SupportsFloat, overload

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from deferred_service.baselines._solve import Solution, solve
from deferred_service.envs._single import SlotEnv
from deferred_service.envs._vector import DeferredServiceVectorEnv
from deferred_service.model._policy import fraction_of
from deferred_service.model._types import Array, Floats

_Env = gym.Env[Any, Any]
_Vector = VectorEnv[Any, Any, Any]


def slot_regret(solution: Solution, state: tuple[Any, Any, Any], deferred: Any) -> Floats:
    """Return the advantage of having deferred so much in `(pending, demand, phase)`."""
    pending, demand, phase, deferred = np.atleast_1d(*state, deferred)
    return solution._advantage(pending, demand, phase, fraction_of(deferred, demand))


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """`record_regret` of a single environment."""

    def __init__(self, env: _Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        assert isinstance(env.unwrapped, SlotEnv)
        self._inner, self._solution = env.unwrapped, solve(env.unwrapped.scenario)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        state = self._inner._state()
        observation, reward, terminated, truncated, info = self.env.step(action)
        info["regret"] = slot_regret(self._solution, state, info["deferred"]).item()
        return observation, reward, terminated, truncated, info


class VectorRecordRegret(VectorWrapper):
    """`record_regret` of the native vector environment."""

    def __init__(self, env: _Vector) -> None:
        super().__init__(env)
        assert isinstance(env.unwrapped, DeferredServiceVectorEnv)
        self._inner, self._solution = env.unwrapped, solve(env.unwrapped.scenario)

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        state = self._inner._running().state()
        observation, reward, terminated, truncated, info = self.env.step(actions)
        info["_regret"] = info["_deferred"].copy()
        info["regret"] = slot_regret(self._solution, state, info["deferred"]) * info["_regret"]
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
