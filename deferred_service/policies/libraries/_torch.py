"""Calling a torch module wherever it lives, also one that is frozen or exported."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import chain
from typing import Any

import numpy as np

from deferred_service._support import each_array, leaves
from deferred_service.policies.libraries._library import Library
from deferred_service.policies.libraries._torch_distributions import read_torch

# The spacing of the floats in which torch may multiply float32, by the names in its settings.
_SHORT_PRODUCTS = {"tf32": 2.0**-10, "bf16": 2.0**-7}


class Torch(Library):
    def owns(self, actor: Any) -> bool:
        return module_of(actor) is not None

    def evaluation_mode(self, actor: Any) -> AbstractContextManager[None]:
        return evaluation_mode(module_of(actor))

    def call(self, function: Any, observations: Any) -> Any:
        """A module gets tensors. Its method may want arrays or tensors."""
        if _is_module(function):
            return _forward(function, observations)
        try:
            return function(observations)
        except (TypeError, AttributeError):
            if not _is_module(owner := getattr(function, "__self__", None)):
                raise
        return function(to_tensors(observations, owner))

    def precision(self, actor: Any) -> float:
        return float(sys.modules["torch"].finfo(_example(module_of(actor)).dtype).eps)

    def read(self, answer: Any, indices: bool) -> Any:
        return read_torch(answer, indices)


def shortened_precision() -> float:
    """Return the spacing of the floats to which torch's settings round any actor's products, or 0.

    With short floats, a row's result depends visibly on the kernel, and so on the batch's size.
    """
    if (torch := sys.modules.get("torch")) is None:
        return 0.0
    backends = torch.backends
    names = [
        getattr(each, "fp32_precision", "")
        for each in (backends.cuda.matmul, getattr(backends.mkldnn, "matmul", None))
    ]
    if torch.cuda.is_initialized() or (not any(names) and backends.cuda.matmul.allow_tf32):
        names.append("tf32")  # cuDNN takes it unasked, and torch 2.8 has only that one flag
    cast = [torch.get_autocast_dtype(d) for d in ("cpu", "cuda") if torch.is_autocast_enabled(d)]
    spacings = [_SHORT_PRODUCTS.get(name, 0.0) for name in names]
    return float(max(*spacings, *(torch.finfo(each).eps for each in cast)))


def _forward(module: Any, seen: Any) -> Any:
    """Call a module. An exported one may take only some sizes of batch, and then gets pieces."""
    torch = sys.modules["torch"]
    if not hasattr(module, "range_constraints"):
        return module(to_tensors(seen, module))
    first, *_ = leaves(seen).values()
    count, size = len(first), module.graph.find_nodes(op="placeholder")[0].meta["val"].shape[0]
    if not isinstance(size, int):
        allowed = module.range_constraints[size.node.expr]
        size = int(min(max(count, allowed.lower), allowed.upper))
    pieces = (np.arange(count + -count % size) % count).reshape(-1, size)
    answers = [module(to_tensors(seen, module, rows)) for rows in pieces]
    return torch.cat(answers)[:count] if torch.is_tensor(answers[0]) else answers[0]


def _is_module(value: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.nn.Module)


def module_of(actor: object) -> Any:
    """Return the module that is `actor`, that it is a method of, or that is its `policy`."""
    if _is_module(owner := getattr(actor, "__self__", actor)):
        return owner
    return networks if _is_module(networks := getattr(owner, "policy", None)) else None


@contextmanager
def evaluation_mode(module: Any) -> Iterator[None]:
    """Switch off dropout, BatchNorm's updates and gradients. A frozen part has no mode."""
    modes = {part: part.training for part in module.modules() if hasattr(part, "training")}
    before = getattr(module, "training", False)
    switch = any(modes.values())
    try:
        if switch:
            _switch(module, False, modes)
        with sys.modules["torch"].no_grad():
            yield
    finally:
        if switch:
            _switch(module, before, modes)
            for part, training in modes.items():
                part.training = training


def _switch(module: Any, training: bool, parts: Iterable[Any]) -> None:
    """A user's own `train` may do more than set the flags. That of an exported part refuses."""
    try:
        module.train(training)
    except NotImplementedError:
        for part in parts:
            part.training = training


def _example(module: Any) -> Any:
    """Return a tensor with the module's device and float type."""
    torch = sys.modules["torch"]
    tensors = chain(module.parameters(), module.buffers(), _constants(module))
    floats = (each for each in tensors if torch.is_tensor(each) and each.is_floating_point())
    return next(floats, torch.zeros(()))


def _constants(module: Any) -> Iterator[Any]:
    """Freezing turns a module's weights into constants of its code."""
    if isinstance(module, sys.modules["torch"].jit.ScriptModule):
        yield from module.code_with_constants[1].const_mapping.values()


def to_tensors(value: Any, module: Any, rows: Any = ...) -> Any:
    """Return those rows of arrays, also in dicts and tuples, as the module takes them."""
    if isinstance(value, dict | tuple):
        return each_array(lambda each: to_tensors(each, module, rows), value)
    tensor, like = sys.modules["torch"].tensor(np.ascontiguousarray(value)[rows]), _example(module)
    return tensor.to(like if tensor.is_floating_point() else like.device)
