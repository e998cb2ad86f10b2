"""A trial: a copy of an environment, stepped with random actions, beside what truly happened."""

import inspect
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv

from deferred_service._support import seeded, silenced
from deferred_service.envs._batches import (
    joined,
    rows_differ,
    snapshot,
    stacked,
    take,
    trial_actions,
)
from deferred_service.envs._copying import pack, unpack
from deferred_service.envs._layers import (
    ask_workers,
    every_layer,
    kind_of,
    layers,
    spaces_of,
    workers_of,
)
from deferred_service.model import Array, Floats32, Ints

_ROWS = 2_048  # that a trial keeps, unless its copies are so many that each would have under
_ROWS_A_COPY = 16  # this: enough to meet a request, and to tell two copies apart
_BRIEF_SHARE = 0.1  # of the steps, the last: episodes of one slot, for what is drawn at each reset
_BUSY = 0.75  # the share of a trial's slots with a request
_SHORT = 32  # steps of a trial that only compares two processes


@dataclass(frozen=True, eq=False)
class Trial:
    """Slots of a trial in random order, so that memory and a row's place in a batch show."""

    copy: Ints  # which copy of a vector environment played the slot
    raw: Floats32  # the observation of the environment itself
    seen: Any  # the same through all wrappers
    actions: Array  # as they went into the wrappers
    next_raw: Floats32
    played: Array  # false where an episode began or ended, and `next_raw` may not show the action


def copy_of(env: Any) -> Any:
    """Return a copy in this process, in which normalisers no longer learn."""
    workers = workers_of(env)
    copy = unpack(pack(env, None if workers is None else {id(workers): _fetch(workers)}))
    for layer in every_layer(copy):
        if "_update_running_mean" in vars(layer) or "update_running_mean" in vars(layer):
            layer.update_running_mean = False
        if hasattr(type(layer), "normalize_obs"):
            layer.training = False
    return copy


def run_trial(copy: Any, steps: int) -> Trial:
    generator, count = np.random.default_rng(0), getattr(copy, "num_envs", 1)
    bases = [each for each in every_layer(copy) if hasattr(type(each), "_raw_observations")]
    for base in bases:
        _meet_every_request(base)
    width = min(count, -(-max(_ROWS, _ROWS_A_COPY * count) // steps))
    space, slots = spaces_of(copy)[1], []
    seen, ended = _reset(copy, 0), np.zeros(count, bool)
    raw = _raw(bases)
    for step in range(steps):
        rows = (step * width + np.arange(width)) % count
        actions = trial_actions(space, count, generator)
        before = rows, raw[rows], take(seen, rows), actions[rows]
        (seen, ends), began = _step(copy, actions), ended
        raw, ended = _raw(bases), ends
        slots.append((*before, raw[rows], ~(began | ended)[rows]))
        if (ended.any() and _needs_reset(copy)) or steps - step <= steps * _BRIEF_SHARE:
            seen, raw = _reset(copy, step + 1), _raw(bases)
    return Trial(*take(joined(slots), generator.permutation(steps * width)))


def _meet_every_request(base: Any) -> None:
    """Make all sizes and phases equally likely in a copy, as rare ones would go untried."""
    if arrays := getattr(base, "_arrays", None):  # a log brings its own demand
        phases, sizes = arrays.p.shape
        base._batch, base._arrays = (
            None,
            replace(
                arrays,
                p=np.full((phases, sizes), _BUSY / sizes),
                idle=np.full(phases, 1 - _BUSY),
                transition=np.full((phases, phases), 1 / phases),
                stationary=np.full(phases, 1 / phases),
            ),
        )


def _raw(bases: list[Any]) -> Floats32:
    return np.concatenate([base._raw_observations() for base in bases])


def _needs_reset(copy: Any) -> bool:
    return isinstance(copy, gym.Env) or (
        isinstance(copy, VectorEnv)
        and copy.metadata.get("autoreset_mode") == AutoresetMode.DISABLED
    )


def _reset(copy: Any, seed: int) -> Any:
    if isinstance(copy, gym.Env):
        return stacked([snapshot(copy.reset(seed=seed)[0])])
    if isinstance(copy, VectorEnv):
        return snapshot(copy.reset(seed=seed)[0])
    copy.seed(seed)
    return snapshot(copy.reset())


def _step(copy: Any, actions: Array) -> tuple[Any, Array]:
    """Return the observations, and where an episode has ended."""
    single = isinstance(copy, gym.Env)
    seen, _, *flags, _ = copy.step(actions[0].copy() if single else actions.copy())
    seen = snapshot(seen)
    return stacked([seen]) if single else seen, np.atleast_1d(np.any(flags, axis=0))


# Copies in other processes. A worker reaches only methods of its environment, so ours has one that
# sends the whole stack around it.


def pack_in_worker(base: Any) -> tuple[bytes, Trial] | str:
    """Return the stack around `base` with a short trial of it, or else what went wrong.

    An environment does not know its wrappers, but the worker that calls holds the outermost.
    """
    try:
        stack, frame = base, inspect.currentframe()
        while frame := frame and frame.f_back:
            for value in list(frame.f_locals.values()):
                if isinstance(value, gym.Wrapper) and any(each is stack for each in layers(value)):
                    stack = value
            if "env_fn" in frame.f_locals or "env_fn_wrapper" in frame.f_locals:
                break  # the worker's loop. After a fork, the frames beyond it are the parent's.
        return (packed := pack(stack)), _short_trial(packed)
    except Exception as error:  # it would end the worker
        return f"{type(error).__name__}: {error}"


def _short_trial(packed: bytes) -> Trial:
    with seeded(0), silenced():
        return run_trial(copy_of(unpack(packed)), _SHORT)


def _fetch(workers: Any) -> tuple[Any, tuple[Any, ...]]:
    """Return how to build in this process what `workers` is."""
    if kind_of(workers) is None:
        raise ValueError(f"{type(workers).__name__} steps its processes in a way of its own")
    stacks = []
    for answer in ask_workers(workers, "_pack_stack"):
        if isinstance(answer, str):
            raise ValueError(f"in a worker, {answer}")
        packed, there = answer
        here = _short_trial(packed)
        if rows_differ((here.seen, here.next_raw), (there.seen, there.next_raw)).any():
            raise ValueError("the wrappers have noise, or depend on the process that they are in")
        stacks.append(packed)
    if isinstance(workers, AsyncVectorEnv):
        modes = {key: getattr(workers, key) for key in ("observation_mode", "autoreset_mode")}
        return _in_this_process, (SyncVectorEnv, stacks, modes)
    from stable_baselines3.common.vec_env import DummyVecEnv

    return _in_this_process, (DummyVecEnv, stacks, {})


def _in_this_process(kind: Any, stacks: list[bytes], options: dict[str, Any]) -> Any:
    vector = kind([lambda packed=packed: unpack(packed) for packed in stacks], **options)
    vector.closed = True  # so that nothing closes its copies
    return vector
