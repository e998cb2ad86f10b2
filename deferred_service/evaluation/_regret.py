"""Regret as it happens, in `info["regret"]`."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from deferred_service.envs import (
    AnyEnv,
    DeferredServiceVectorEnv,
    ForwardingWrapper,
    SlotEnv,
    Stage,
    batch_of,
    played_slots,
)
from deferred_service.evaluation._evaluate import method_for
from deferred_service.model import Array


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """`record_regret` of a single environment."""

    deferred_stage = Stage()

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        assert isinstance(env.unwrapped, SlotEnv)
        self._inner, self._meter = env.unwrapped, method_for(env.unwrapped.scenario).meter()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | dict.fromkeys(self._meter.keys, 0.0)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        with played_slots(self._inner) as played:
            observation, reward, terminated, truncated, info = self.env.step(action)
        regrets = [self._meter(*slot) for slot in played]
        info |= {key: sum((each[key].item() for each in regrets), 0.0) for key in self._meter.keys}
        return observation, reward, terminated, truncated, info


class VectorRecordRegret(ForwardingWrapper):
    """`record_regret` of the native vector environment."""

    deferred_stage = Stage()

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        assert isinstance(env.unwrapped, DeferredServiceVectorEnv)
        self._inner, self._meter = env.unwrapped, method_for(env.unwrapped.scenario).meter()

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        for key in self._meter.keys:
            info[key], info[f"_{key}"] = np.zeros(self.num_envs), np.zeros(self.num_envs, bool)
        return observation, info

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        batch = batch_of(self._inner)
        state, fresh = batch.state, batch.fresh
        observation, reward, terminated, truncated, info = self.env.step(actions)
        regrets = self._meter(state, fresh, batch.deferred)
        # With same-step autoreset, an episode's last slot is told in its final info.
        for told in [info, info["final_info"]] if "final_info" in info else [info]:
            for key, values in regrets.items():
                told[key], told[f"_{key}"] = values * told["_deferred"], told["_deferred"].copy()
        return observation, reward, terminated, truncated, info


def record_regret(env: AnyEnv) -> AnyEnv:
    """Put each slot's advantage in `info["regret"]`, in the units of the raw cost.

    With longer waits it is the regret under the prices of the reference, which runs on the same
    arrivals and has `info["reference_regret"]` itself. Neither is ever negative. Over many slots,
    their difference is the cost beyond the reference's, and `regret` alone is somewhat more than
    the cost beyond the optimum.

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
