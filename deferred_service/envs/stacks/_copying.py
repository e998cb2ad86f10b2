"""A copy of an environment with all its wrappers, which can be stepped without harm to it.

`copy.deepcopy` would not do: it shares functions, and so the environment or the statistics that a
lambda refers to. cloudpickle copies those too. What holds a file, a lock or a connection gets a
stand-in, and copies in other processes are fetched into this one.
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
import numpy as np

from deferred_service.envs.stacks._layers import every_layer, kind_of, link_of
from deferred_service.envs.stacks._rules import LEFT_OUT, trial_attributes, unchanged

# What cloudpickle takes apart. A stand-in replaces only what these refer to.
_CODE = (
    *(type, types.FunctionType, types.MethodType, types.ModuleType, types.CellType),
    *(types.CodeType, types.MappingProxyType, functools.partial),
    *(property, classmethod, staticmethod),
)
# These pickle well, and their copies would write where the original does.
_RECORDERS = ("torch.utils.tensorboard", "tensorboardX", "wandb", "stable_baselines3.common.logger")
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


class _StandIn:
    """Takes the place of a log file and its like. It takes any call, and gives no answer.

    So a wrapper may write to it, but one that computes with it fails, and is refused.
    """

    def __init__(self, exists: bool = False) -> None:
        self._exists = exists

    def __getattr__(self, name: str) -> "_StandIn":
        if name.startswith("__"):
            raise AttributeError(name)
        return _StandIn()

    def __call__(self, *arguments: Any, **keywords: Any) -> "_StandIn":
        return _StandIn()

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

        If `careful`, what cannot be copied gets a stand-in. A `dry` run leaves the layers out.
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
            return (unchanged, (None,)) if self._dry else self._layer(value)
        if str(type(value).__module__).startswith(_RECORDERS):
            return _StandIn, (True,)
        if isinstance(value, _GENERATORS) or type(value).__name__ == "Generator":  # or torch's
            self.generators.append(value)
        elif self._careful and not isinstance(value, _CODE) and not self._can_copy(value):
            return _StandIn, (True,)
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
            return unchanged, (getattr(layer, link_of(layer) or ""),)
        return object.__new__, (type(layer),), trial_attributes(layer), None, None, _fill


def pack(env: Any, replacements: Mapping[int, Any] | None = None) -> bytes:
    """Return `env` as bytes. `replacements` has `(function, arguments)` for some layers, by id."""
    stack = dict.fromkeys(map(id, every_layer(env))) | dict(replacements or {})
    try:
        return _Packer(stack).pack(env)
    except Exception:  # most stacks need no stand-in, and looking for them is slow
        return _Packer(stack, careful=True).pack(env)


def unpack(packed: bytes) -> Any:
    """Return the copy. The bytes are this program's own, from this process or its workers."""
    return pickle.loads(packed)


def independent_copy(value: Any) -> Any:
    """Return a copy of anything else, such as a policy, with what its functions close over."""
    return unpack(pack((value,)))[0]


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
