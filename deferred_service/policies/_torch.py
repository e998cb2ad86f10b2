"""Calling a user's torch module, wherever it lives, and leaving it as it was.

A policy that needs torch has imported it, so nothing here does.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np


def is_module(value: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.nn.Module)


def module_of(actor: object) -> Any:
    """Return the module that is `actor`, that it is a method of, or that is its `policy`."""
    if is_module(owner := getattr(actor, "__self__", actor)):
        return owner
    return networks if is_module(networks := getattr(owner, "policy", None)) else None


@contextmanager
def evaluation_mode(module: Any) -> Iterator[None]:
    """Switch off dropout, BatchNorm's updates and gradients. None stands for no module."""
    if module is None:
        yield
        return
    modes = [(part, part.training) for part in module.modules()]
    switch = any(training for _, training in modes)
    try:
        if switch:
            module.eval()
        with sys.modules["torch"].no_grad():
            yield
    finally:
        if switch:
            module.train(modes[0][1])  # a user's own `train` may do more than set the flags
            for part, training in modes:
                part.training = training


def _example(module: Any) -> Any:
    """Return a tensor with the module's device and float type."""
    floats = (t for t in chain(module.parameters(), module.buffers()) if t.is_floating_point())
    return next(floats, sys.modules["torch"].zeros(()))


def precision_of(module: Any) -> float:
    """Return the relative spacing of the module's floats."""
    return float(sys.modules["torch"].finfo(_example(module).dtype).eps)


def to_tensors(value: Any, module: Any) -> Any:
    """Return arrays, also in dicts and tuples, as the module takes them."""
    if isinstance(value, dict):
        return {key: to_tensors(each, module) for key, each in value.items()}
    if isinstance(value, tuple):
        return tuple(to_tensors(each, module) for each in value)
    tensor, like = sys.modules["torch"].tensor(np.ascontiguousarray(value)), _example(module)
    return tensor.to(like if tensor.is_floating_point() else like.device)


def to_numpy(value: Any) -> Any:
    """Return a tensor as an array, and anything else as it is."""
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(value, torch.Tensor):
        return value
    value = value.detach().cpu()
    return (value.double() if value.is_floating_point() else value).numpy()  # NumPy has no bfloat16
