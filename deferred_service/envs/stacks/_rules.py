"""What is known of other libraries' wrappers, by the names of their classes.

A wrapper without a rule is *driven*, which gives the same maps more slowly. To add a rule, give its
name a function in `_STAGES` that returns its `Stage`: `see` maps a batch of observations, and `act`
one of actions. Gymnasium's single and vector wrappers share their names, so a rule must suit both.
`view_of` checks the rules on a trial of every stack. Our own wrappers declare their stage instead.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium import RewardWrapper
from gymnasium.vector import VectorRewardWrapper

from deferred_service.envs._declared import Stage
from deferred_service.envs.stacks._batches import as_declared, has_parts
from deferred_service.envs.stacks._layers import is_core, kind_of, link_of, spaces_of
from deferred_service.model import Array

# Wrappers that write files, draw, or only change the type of arrays. A copy goes without them.
LEFT_OUT = (
    *("RecordVideo", "VecVideoRecorder", "HumanRendering", "RenderCollection", "DataCollector"),
    *("NumpyToTorch", "ArrayConversion"),
)
# These of gymnax change nothing for an actor, as our observations are flat already.
GYMNAX_PASSES = ("LogWrapper", "FlattenObservationWrapper", "LegacyStepAPIWrapper")
_CHANGE_NOTHING = (
    *("Wrapper", "VectorWrapper", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset"),
    *("RecordEpisodeStatistics", "DictInfoToList", "Monitor", "VecMonitor", "VecCheckNan"),
)
_ONLY_REWARDS = (
    *("RewardWrapper", "VectorRewardWrapper"),
    *("NormalizeReward", "TransformReward", "ClipReward"),
)


def _clip_action(layer: Any) -> Stage:
    box = spaces_of(layer.env)[1]
    return Stage(act=partial(np.clip, a_min=box.low, a_max=box.high))


def _normalized(layer: Any, observations: Array) -> Array:
    spread = np.sqrt(layer.obs_rms.var + layer.epsilon)
    return np.asarray((observations - layer.obs_rms.mean) / spread, np.float32)


def _vec_normalize(layer: Any) -> Stage:
    return Stage(layer.normalize_obs, normalizes=layer.norm_obs)


def _vector_stage(layer: Any) -> Stage:
    """A vector of environments gathers their observations in buffers that follow the space."""
    space = spaces_of(layer)[0]
    return Stage(partial(as_declared, space)) if has_parts(space) else Stage()


_STAGES: dict[str, Callable[[Any], Stage]] = {
    **dict.fromkeys(_CHANGE_NOTHING + _ONLY_REWARDS + LEFT_OUT, lambda _: Stage()),
    "ClipAction": _clip_action,
    "NormalizeObservation": lambda layer: Stage(partial(_normalized, layer), normalizes=True),
    "VecNormalize": _vec_normalize,
}


def known_stage(layer: Any) -> Stage | None:
    """Return a layer's stage, or None if it must be driven. It reads statistics as they change."""
    if is_core(layer):
        return vars(layer).get("deferred_stage") or Stage.of(layer.deferred_adapters)
    if link_of(layer) is None:
        return _vector_stage(layer)
    if (kind := kind_of(layer)) is None:  # a user's code, whatever it inherits
        return None
    return _STAGES[kind](layer) if kind in _STAGES else getattr(layer, "deferred_stage", None)


def trial_attributes(layer: Any) -> dict[str, Any]:
    """Return those of a layer's copy, which may be reset at any time and is never closed."""
    state = dict(vars(layer))
    changes: dict[str, Any] = {"class_attributes": None, "env_fns": None}
    if kind_of(layer) or link_of(layer) is None:
        changes |= {"closed": True, "allow_early_resets": True, "reset_keywords": ()}
    state |= {key: value for key, value in changes.items() if key in state}
    return state | layer.__for_trial__() if is_core(layer) else state


def freeze_statistics(layer: Any) -> None:
    """Keep a copied normaliser from learning."""
    if "_update_running_mean" in vars(layer) or "update_running_mean" in vars(layer):
        layer.update_running_mean = False
    if hasattr(type(layer), "normalize_obs"):
        layer.training = False


def pass_rewards(layer: Any) -> None:
    """Keep a copied layer from calling a user's function of rewards, which concerns no policy."""
    if kind_of(layer) and isinstance(layer, RewardWrapper | VectorRewardWrapper):
        vars(layer).update(reward=unchanged, rewards=unchanged)


def unchanged(value: Any) -> Any:
    return value
