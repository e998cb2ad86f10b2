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
    """Wrap an environment so that each step reports its regret in `info["regret"]`.

    A slot's regret is what its action cost beyond the best action, `Q* − V*`. It is never negative,
    and it is in the units of the raw cost, whether you wrap inside or outside `for_learning`. It
    comes from the solver, so log it, but do not show it to a learner that you benchmark.

    With longer waits, the info also has `reference_regret`: the regret of the reference policy on
    the same arrivals. Over many slots, the difference of the two is the cost above the reference's,
    and `regret` alone is a little more than the cost above the optimum.

    Args:
        env: An environment from `gym.make` or `gym.make_vec`, with or without wrappers. For a
            `SyncVectorEnv` or an `AsyncVectorEnv`, wrap each copy instead.

    Returns:
        The wrapped environment.

    Example:
        >>> import gymnasium as gym
        >>> from deferred_service.evaluation import record_regret
        >>> env = record_regret(gym.make("DeferredService-v0"))
        >>> observation, info = env.reset(seed=0)
        >>> observation.tolist()  # nothing is pending, and a request of 2 arrives
        [0.0, 2.0]
        >>> info = env.step([1.0])[-1]  # defer all of it
        >>> print(f"{info['regret']:.2f}")
        6.95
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
