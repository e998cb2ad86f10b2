"""A copy of a whole stack in this process, also of one whose copies are stepped in others.

A worker only calls methods of its environment by name, on the outermost wrapper that has them. No
wrapper has one that sends it whole. So the worker's `gym.Env` is lent such a method for one call.
"""

from typing import Any

import gymnasium as gym
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from deferred_service._support import seeded, silenced
from deferred_service.envs.stacks._batches import rows_differ
from deferred_service.envs.stacks._copying import pack, unpack
from deferred_service.envs.stacks._layers import ask_workers, every_layer, kind_of, workers_of
from deferred_service.envs.stacks._rules import freeze_statistics, pass_rewards
from deferred_service.envs.stacks._trial import Trial, run_trial

_SHORT = 32  # steps of a trial that only compares two processes
_LENT = "deferred_send_stack"


def copy_of(env: Any, *, rewards: bool = False) -> Any:
    """Return a copy in this process, in which normalisers no longer learn.

    The libraries' reward wrappers act only if `rewards` is true.
    """
    workers = workers_of(env)
    copy = unpack(pack(env, None if workers is None else {id(workers): _fetch(workers)}))
    for layer in every_layer(copy):
        freeze_statistics(layer)
        if not rewards:
            pass_rewards(layer)
    return copy


class _LentName(str):
    """The name of a method. A worker that receives it runs `_lend`, and gets the plain name."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _lend, ()


def _lend() -> str:
    setattr(gym.Env, _LENT, _send_stack)
    return _LENT


def _send_stack(outermost: Any) -> tuple[bytes, Trial] | str:
    """In a worker: return its stack with a short trial of it, or else what went wrong."""
    try:
        delattr(gym.Env, _LENT)
        packed = pack(outermost)
        return packed, _short_trial(packed)
    except Exception as error:  # it would end the worker
        return f"{type(error).__name__}: {error}"


def _short_trial(packed: bytes) -> Trial:
    with seeded(0), silenced():
        return run_trial(copy_of(unpack(packed)), _SHORT)


def _fetch(workers: Any) -> tuple[Any, tuple[Any, ...]]:
    """Return how to build in this process what `workers` is."""
    if kind_of(workers) is None:
        raise ValueError(
            f"{type(workers).__name__} changes how its subprocesses are stepped, so their wrappers "
            "cannot be checked"
        )
    stacks = []
    for answer in ask_workers(workers, _LentName(_LENT)):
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
