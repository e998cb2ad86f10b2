"""A trial: a copy of an environment, stepped with random actions, beside what truly happened."""

import math
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from deferred_service.envs._declared import Core
from deferred_service.envs.stacks._batches import joined, snapshot, stacked, take, trial_actions
from deferred_service.envs.stacks._layers import every_layer, is_core, spaces_of
from deferred_service.model import Array, Floats32, Ints

_ROWS = 2_048  # that a trial keeps, unless its copies are so many that each would have under
_ROWS_A_COPY = 16  # this: enough to meet a request, and to tell two copies apart
# This share of the steps, the last, are episodes of one slot, to show what is drawn at each reset.
# Of 2,100 steps that makes 210 episodes, which miss an effect in one of fifty 1.4 % of the time.
_BRIEF_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Trial:
    """Slots of a trial in random order, so that memory and a row's place in a batch show."""

    copy: Ints  # which copy of a vector environment played the slot
    raw: Floats32  # the observation of the environment itself
    seen: Any  # the same through all wrappers
    actions: Any  # as they went into the wrappers
    reward: Array  # as it came out of them
    next_raw: Floats32
    played: Array  # false where an episode began or ended, and `next_raw` may not show the action


def run_trial(copy: Any, steps: int) -> Trial:
    """Step a copy with random actions. Of a wide vector environment, keep a few rows a step."""
    generator = np.random.default_rng(0)
    count, space = getattr(copy, "num_envs", 1), spaces_of(copy)[1]
    cores = [each for each in every_layer(copy) if is_core(each)]
    kept = min(count, math.ceil(max(_ROWS, _ROWS_A_COPY * count) / steps))
    seen, raw = _reset(copy, 0), _raw(cores)
    ended, slots = np.zeros(count, bool), []
    for step in range(steps):
        rows = (step * kept + np.arange(kept)) % count
        actions = trial_actions(space, count, generator)
        before = rows, raw[rows], take(seen, rows), take(actions, rows)
        began = ended
        seen, reward, ended = _step(copy, actions)
        raw = _raw(cores)
        slots.append((*before, reward[rows], raw[rows], ~(began | ended)[rows]))
        brief = steps - step <= steps * _BRIEF_SHARE
        if brief or (ended.any() and _needs_reset(copy)):
            seen, raw = _reset(copy, step + 1), _raw(cores)
    return Trial(*take(joined(slots), generator.permutation(steps * kept)))


def _raw(cores: list[Core]) -> Floats32:
    return np.concatenate([each.__raw_observations__() for each in cores])


def _needs_reset(copy: Any) -> bool:
    if isinstance(copy, VectorEnv):
        return bool(copy.metadata.get("autoreset_mode") == AutoresetMode.DISABLED)
    return isinstance(copy, gym.Env)


def _reset(copy: Any, seed: int) -> Any:
    if isinstance(copy, gym.Env):
        return stacked([snapshot(copy.reset(seed=seed)[0])])
    if isinstance(copy, VectorEnv):
        return snapshot(copy.reset(seed=seed)[0])
    copy.seed(seed)
    return snapshot(copy.reset())


def _step(copy: Any, actions: Any) -> tuple[Any, Array, Array]:
    """Return the observations, the rewards, and where an episode has ended."""
    single = isinstance(copy, gym.Env)
    seen, reward, *flags, _ = copy.step(take(actions, 0 if single else slice(None)))
    seen, reward = snapshot(seen), np.ravel(snapshot(reward)).astype(float)
    return stacked([seen]) if single else seen, reward, np.atleast_1d(np.any(flags, axis=0))
