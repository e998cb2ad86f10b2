"""A copy of an environment with all its wrappers, which can be stepped without harm to it.

`copy.deepcopy` would not do: it shares functions, and so the environment or the statistics that a
lambda refers to. cloudpickle copies those too. What holds a file, a lock or a connection gets a
placeholder, and copies in other processes are fetched into this one. The bytes that are unpickled
are always this program's own.

A worker only calls methods of its environment by name, on the outermost wrapper that has them. No
wrapper has one that sends it whole. So the worker's `gym.Env` is lent such a method for one call.
"""

import functools
import io
import pickle
import random
import sys
import types
from collections.abc import Mapping
from typing import Any, NoReturn, Self

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium import RewardWrapper
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorRewardWrapper

from deferred_service._support import seeded, silenced
from deferred_service.envs.stacks._batches import rows_differ
from deferred_service.envs.stacks._layers import (
    ask_workers,
    every_layer,
    is_core,
    kind_of,
    link_of,
    workers_of,
)
from deferred_service.envs.stacks._stages import LEFT_OUT
from deferred_service.envs.stacks._trial import Trial, run_trial

# What cloudpickle takes apart. A placeholder replaces only what these refer to.
_CODE = (
    *(type, types.FunctionType, types.MethodType, types.ModuleType, types.CellType),
    *(types.CodeType, types.MappingProxyType, functools.partial),
    *(property, classmethod, staticmethod),
)
# These pickle well, and their copies would write where the original does.
_RECORDERS = ("torch.utils.tensorboard", "tensorboardX", "wandb", "stable_baselines3.common.logger")
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_SHORT = 32  # steps of a trial that only compares two processes
_LENT = "deferred_send_stack"


def copy_of(env: Any, *, rewards: bool = False) -> Any:
    """Return a copy in this process, in which normalisers no longer learn.

    The libraries' reward wrappers act only if `rewards` is true.
    """
    workers = workers_of(env)
    copy = pickle.loads(_pack(env, None if workers is None else {id(workers): _fetch(workers)}))
    for layer in every_layer(copy):
        _freeze_statistics(layer)
        if not rewards:
            _pass_rewards(layer)
    return copy


def independent_copy(value: Any) -> Any:
    """Return a copy of anything else, such as a policy, with what its functions close over."""
    return pickle.loads(_pack((value,)))[0]


def random_state(layer: Any) -> list[bytes]:
    """Return the state of every generator that a copied layer can reach, the global ones too."""
    packer = _Packer(dict.fromkeys(map(id, every_layer(layer))), careful=True)
    packer.pack(layer)
    states: list[Any] = [np.random.get_state(), random.getstate()]  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        packer.generators.append(torch.default_generator)
    for each in packer.generators:
        from_torch = torch is not None and isinstance(each, torch.Generator)
        states.append(each.get_state().numpy() if from_torch else each)
    return [pickle.dumps(each) for each in states]


def _trial_attributes(layer: Any) -> dict[str, Any]:
    """Return those of a layer's copy, which may be reset at any time and is never closed."""
    state = dict(vars(layer))
    changes: dict[str, Any] = {"class_attributes": None, "env_fns": None}
    if kind_of(layer) or link_of(layer) is None:
        changes |= {"closed": True, "allow_early_resets": True, "reset_keywords": ()}
    state |= {key: value for key, value in changes.items() if key in state}
    return state | layer.__for_trial__() if is_core(layer) else state


def _freeze_statistics(layer: Any) -> None:
    """Keep a copied normaliser from learning."""
    if "_update_running_mean" in vars(layer) or "update_running_mean" in vars(layer):
        layer.update_running_mean = False
    if hasattr(type(layer), "normalize_obs"):
        layer.training = False


def _pass_rewards(layer: Any) -> None:
    """Keep a copied layer from calling a user's function of rewards, which concerns no policy."""
    if kind_of(layer) and isinstance(layer, RewardWrapper | VectorRewardWrapper):
        vars(layer).update(reward=_unchanged, rewards=_unchanged)


def _unchanged(value: Any) -> Any:
    return value


class _Placeholder:
    """Takes the place of a log file and its like. It takes any call, and gives no answer.

    So a wrapper may write to it, but one that computes with it fails, and is refused.
    """

    def __init__(self, exists: bool = False) -> None:
        self._exists = exists

    def __getattr__(self, name: str) -> "_Placeholder":
        if name.startswith("__"):
            raise AttributeError(name)
        return _Placeholder()

    def __call__(self, *arguments: Any, **keywords: Any) -> "_Placeholder":
        return _Placeholder()

    def __iadd__(self, other: object) -> Self:
        return self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        return None

    def __bool__(self) -> bool:
        return self._exists or self._refuse()

    def _refuse(self, *others: object) -> NoReturn:
        raise TypeError("a wrapper depends on something that cannot be copied, such as a file")

    __eq__ = __iter__ = __next__ = __getitem__ = __float__ = __index__ = _refuse
    __hash__ = object.__hash__


def _replaced(module: str, name: str, or_itself: bool = False) -> type | None:
    """Return the class whose name a subclass has taken, as the RL Zoo's does with `TimeLimit`.

    cloudpickle would make a new class of it, with methods that still belong to the old one.
    """
    named = getattr(sys.modules.get(module), name, None) if module != "__main__" else None
    classes: tuple[type, ...] = getattr(named, "__mro__", ())
    for each in reversed(classes if or_itself else classes[1:]):
        if (each.__module__, each.__qualname__) == (module, name):
            return each
    return None


def _fill(layer: Any, state: dict[str, Any]) -> None:
    vars(layer).update(state)
    if "class_attributes" in state:  # of a `VecEnvWrapper`, which looks only at their names
        layer.class_attributes = dict.fromkeys(dir(type(layer)))


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, stack: Mapping[int, Any], careful: bool = False, dry: bool = False) -> None:
        """`stack` has each layer's id, with None or with what replaces the layer.

        If `careful`, what cannot be copied gets a placeholder. A `dry` run leaves the layers out.
        """
        self._file = io.BytesIO()
        super().__init__(self._file)
        self._stack, self._careful, self._dry = stack, careful, dry
        self.generators: list[Any] = []

    def pack(self, value: Any) -> bytes:
        self.dump(value)
        return self._file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        """Return pickle's recipe for a value, and note the random generators on the way."""
        if id(value) in self._stack:
            return (_unchanged, (None,)) if self._dry else self._layer(value)
        if str(type(value).__module__).startswith(_RECORDERS):
            return _Placeholder, (True,)
        if isinstance(value, _GENERATORS) or type(value).__name__ == "Generator":  # or torch's
            self.generators.append(value)
        elif self._careful and not isinstance(value, _CODE) and not self._can_copy(value):
            return _Placeholder, (True,)
        elif hasattr(type(value), "__del__"):
            raise TypeError("its copy would release what it holds")
        if isinstance(value, type) and _replaced(value.__module__, value.__qualname__) is value:
            return _replaced, (value.__module__, value.__qualname__, True)
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented and len(reduced) > 2:
            # Without its tracking id a class comes back as a new one. With it, cloudpickle would
            # give the user's own class the copied methods.
            maker, (*parts, _, extra), *rest = reduced
            return maker, (*parts, None, extra), *rest
        return reduced

    def _can_copy(self, value: Any) -> bool:
        try:
            _Packer(self._stack, dry=True).pack(value)
        except Exception:  # pickling fails in whatever way a class has chosen
            return False
        return True

    def _layer(self, layer: Any) -> Any:
        """Return pickle's recipe for a layer of the stack."""
        if (replacement := self._stack[id(layer)]) is not None:
            return replacement
        if kind_of(layer) in LEFT_OUT:
            return _unchanged, (getattr(layer, link_of(layer) or ""),)
        return object.__new__, (type(layer),), _trial_attributes(layer), None, None, _fill


def _pack(env: Any, replacements: Mapping[int, Any] | None = None) -> bytes:
    """Return `env` as bytes. `replacements` has `(function, arguments)` for some layers, by id."""
    stack = dict.fromkeys(map(id, every_layer(env))) | dict(replacements or {})
    try:
        return _Packer(stack).pack(env)
    except Exception:  # most stacks need no placeholder, and looking for them is slow
        return _Packer(stack, careful=True).pack(env)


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
        packed = _pack(outermost)
        return packed, _short_trial(packed)
    except Exception as error:  # it would end the worker
        return f"{type(error).__name__}: {error}"


def _short_trial(packed: bytes) -> Trial:
    with seeded(0), silenced():
        return run_trial(copy_of(pickle.loads(packed)), _SHORT)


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
    vector = kind([lambda packed=packed: pickle.loads(packed) for packed in stacks], **options)
    vector.closed = True  # so that nothing closes its copies
    return vector
