"""The stage of one wrapper: what it does to observations and actions.

Our own wrappers declare their stage. The well-known ones of other libraries have a rule, by the
name of their class. To add a rule, give that name a function in `_STAGES` that returns its `Stage`:
`see` maps a batch of observations, and `act` one of actions. Gymnasium's single and vector wrappers
share their names, so a rule must suit both. `view_of` checks the rules on a trial of every stack.

Any other wrapper is *driven*, which gives the same maps more slowly. A copy of it gets a `_Tap` in
place of what it wraps. The tap shows it whatever observation is asked about, and keeps the action
that it passes on. So no wrapper needs to be understood.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from deferred_service._support import each_array, leaves
from deferred_service.envs._declared import Stage
from deferred_service.envs.stacks._batches import (
    as_declared,
    each_space,
    has_parts,
    joined,
    length,
    rows_differ,
    snapshot,
    stacked,
    take,
)
from deferred_service.envs.stacks._layers import is_core, kind_of, link_of, spaces_of
from deferred_service.model import Array

# Wrappers that write files, draw, or only change the type of arrays. A copy goes without them.
LEFT_OUT = (
    *("RecordVideo", "VecVideoRecorder", "HumanRendering", "RenderCollection", "DataCollector"),
    *("NumpyToTorch", "ArrayConversion"),
)
_CHANGE_NOTHING = (
    *("Wrapper", "VectorWrapper", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset"),
    *("RecordEpisodeStatistics", "DictInfoToList", "Monitor", "VecMonitor", "VecCheckNan"),
)
_ONLY_REWARDS = (
    *("RewardWrapper", "VectorRewardWrapper"),
    *("NormalizeReward", "TransformReward", "ClipReward"),
)
_REWARD = -12.345  # any that scaling, shifting or clipping would change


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


class _Tap:
    """Passes steps on to `env` until it is given something to show."""

    def __init__(self, env: Any) -> None:
        self.env = env
        self._shown: Any = None
        self._taken: list[Any] = []

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "env" not in vars(self):
            raise AttributeError(name)
        return getattr(self.env, name)

    def step(self, action: Any) -> tuple[Any, ...]:
        self.step_async(action)
        return self.step_wait()

    def step_async(self, action: Any) -> None:
        self._taken = [action] if self._shown is None else [*self._taken, action]

    def step_wait(self) -> tuple[Any, ...]:
        if self._shown is None:
            result = self.env.step(self._taken[0])
            self._last = snapshot(result[0]), *result[1:-1], _copied(result[-1])
            return tuple(result)
        _, reward, *flags, info = self._last
        if isinstance(reward, np.ndarray):
            reward, flags = np.full(reward.shape, _REWARD), [np.zeros_like(each) for each in flags]
            return self._shown, reward, *flags, _copied(info)
        return self._shown, _REWARD, False, False, _copied(info)


def _copied(info: Any) -> Any:
    return dict(info) if isinstance(info, dict) else [dict(each) for each in info]


def _copy(value: Any) -> Any:
    return each_array(lambda array: array.copy()[()], value)


def _holds(value: Any, given: dict[Any, Any]) -> bool:
    """A wrapper may add, replace or reorder the entries of a dict, and hand that dict on."""
    now = leaves(value)
    return list(now) == list(given) and all(now[path] is given[path] for path in now)


class Driven:
    """A wrapper of a copy, as functions of batches. Make it before the copy's trial."""

    def __init__(self, layer: Any) -> None:
        self.layer, link = layer, link_of(layer) or ""
        self._single, self._space = isinstance(layer, gym.Env), spaces_of(layer)[1]
        self._copies = 1 if self._single else layer.num_envs
        self._tap = _Tap(getattr(layer, link))
        setattr(layer, link, self._tap)
        self._action: Any = None  # one that the wrapper takes, for the steps that only observe
        self._witnesses: dict[str, tuple[Any, Any]] = {}
        # Whether it has always handed on the very arrays that it got, and the same reward.
        self.kept_observations = self.kept_actions = self.kept_rewards = True

    def act(self, actions: Any) -> Any:
        typed = each_space(lambda space, part: np.asarray(part, space.dtype), self._space, actions)
        return self._checked("act", self._pass_action, typed)

    def see(self, observations: Any) -> Any:
        """Call `act` first."""
        return self._checked("see", self._pass_observation, observations)

    def _pass_action(self, action: Any) -> Any:
        if self._action is None:
            self._action = _copy(action)
        given = leaves(action)
        taken = self._step(action, _copy(self._tap._last[0]))[1]
        self.kept_actions = self.kept_actions and taken is action and _holds(taken, given)
        return taken

    def _pass_observation(self, observation: Any) -> Any:
        given = leaves(observation)
        seen = self._step(_copy(self._action), observation)[0]
        kept = self.kept_observations and seen is observation
        self.kept_observations = kept and _holds(seen, given)
        return seen

    def _step(self, action: Any, shown: Any) -> tuple[Any, Any]:
        tap = self._tap
        tap._shown, tap._taken = shown, []
        seen, reward, *_ = self.layer.step(action)
        if len(tap._taken) != 1:
            raise ValueError(f"{self._name} plays {len(tap._taken)} slots for one action")
        self.kept_rewards &= bool(reward == _REWARD if self._single else (reward == _REWARD).all())
        return seen, tap._taken[0]

    def _checked(self, direction: str, function: Callable[[Any], Any], batch: Any) -> Any:
        """Map a batch, and see that the first row that was ever mapped still gives the same."""
        result = self._mapped(function, batch)
        first = self._witnesses.setdefault(direction, take((batch, result), [0]))
        if rows_differ(first[1], self._mapped(function, first[0])).any():
            raise ValueError(f"{self._name} has memory or noise: it maps one input in two ways")
        return result

    def _mapped(self, function: Callable[[Any], Any], batch: Any) -> Any:
        count = length(batch)
        if self._single:
            return stacked([snapshot(function(take(batch, row))) for row in range(count)])
        rows = np.arange(count + -count % self._copies) % count  # the last step is filled up
        steps = [snapshot(function(take(batch, each))) for each in rows.reshape(-1, self._copies)]
        return take(joined(steps), slice(count))

    @property
    def _name(self) -> str:
        return type(self.layer).__name__
