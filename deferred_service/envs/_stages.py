"""What the wrappers of the libraries do, for whole batches at once.

This is only a quicker way than `Driven`: `view_of` checks each stack all the same.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from deferred_service.envs._adapters import Adapters
from deferred_service.envs._layers import LEFT_OUT, kind_of, link_of, spaces_of
from deferred_service.model import Array

_CHANGE_REWARDS = (
    "RewardWrapper",
    "VectorRewardWrapper",
    "NormalizeReward",
    "TransformReward",
    "ClipReward",
)
_CHANGE_NOTHING = (
    *("Wrapper", "VectorWrapper", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset"),
    *("RecordEpisodeStatistics", "DictInfoToList", "Monitor", "VecMonitor", "VecCheckNan"),
    *("SyncVectorEnv", "AsyncVectorEnv", "DummyVecEnv", "SubprocVecEnv"),
    *("RecordRegret", "VectorRecordRegret", "_Counted", "_CountedVector", *LEFT_OUT),
)


@dataclass(frozen=True)
class Stage:
    """A layer's maps of batches: observations outwards, actions inwards. None is no change."""

    see: Callable[[Any], Any] | None = None
    act: Callable[[Any], Any] | None = None
    normalizes: bool = False  # by statistics that training moves
    changes_rewards: bool = False  # beyond what `for_learning` does


def adapter_stage(adapters: Adapters) -> Stage:
    if adapters.logit_bound is None and adapters.scale == 1:
        return Stage()
    return Stage(adapters.rescale, adapters.fraction)


def known_stage(layer: Any) -> Stage | None:
    """Return a layer's stage, or None if it must be driven. It reads statistics as they change."""
    kind = kind_of(layer)
    if hasattr(type(layer), "_raw_observations"):  # an environment of ours
        return adapter_stage(layer.deferred_adapters)
    if kind in _CHANGE_NOTHING or link_of(layer) is None:
        return Stage()
    if kind in _CHANGE_REWARDS:
        return Stage(changes_rewards=True)
    if kind in ("OneHotArrival", "ForLearning", "VectorForLearning"):
        return layer._stage  # type: ignore[no-any-return]
    if kind == "ClipAction":
        box = spaces_of(layer.env)[1]
        return Stage(act=partial(np.clip, a_min=box.low, a_max=box.high))
    if kind == "NormalizeObservation":
        return Stage(see=partial(_normalized, layer), normalizes=True)
    if kind == "VecNormalize":
        return Stage(layer.normalize_obs, None, layer.norm_obs, layer.norm_reward)
    return None


def _normalized(layer: Any, observations: Array) -> Array:
    spread = np.sqrt(layer.obs_rms.var + layer.epsilon)
    return np.asarray((observations - layer.obs_rms.mean) / spread, np.float32)
