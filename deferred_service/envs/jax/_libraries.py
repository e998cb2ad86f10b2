"""Working with gymnax and flax, without needing either."""

import sys
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from deferred_service._support import on_import


@dataclass(frozen=True, eq=False)
class _PlainBox:
    """Like gymnax's `Box`."""

    low: Any
    high: Any
    shape: tuple[int, ...]
    dtype: Any

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, value: Any) -> jax.Array:
        return jnp.all((value >= self.low) & (value <= self.high))


def box(low: Any, high: Any, length: int) -> Any:
    """Libraries check spaces against gymnax's classes. One that does has imported them."""
    kind = getattr(sys.modules.get("gymnax.environments.spaces"), "Box", _PlainBox)
    return kind(low, high, (length,), jnp.result_type(float))


def tell_flax(*kinds: type) -> None:
    """flax saves only the pytrees that it has been told of, and a runner's state holds ours.

    A program that saves with flax imports it at some time, so nothing here does.
    """

    def register(serialization: Any) -> None:
        for kind in kinds:
            serialization.register_serialization_state(kind, _by_path, _restored, override=True)

    on_import("flax.serialization", register)


def _by_path(tree: Any) -> dict[str, Any]:
    leaves = jax.tree_util.tree_leaves_with_path(tree)
    return {jax.tree_util.keystr(path): leaf for path, leaf in leaves}


def _restored(like: Any, stored: dict[str, Any]) -> Any:
    if stored.keys() != (paths := _by_path(like).keys()):
        raise ValueError(
            f"the checkpoint has the fields {sorted(stored)}, but the object to restore has "
            f"{sorted(paths)}; make the environment with the options that it had when it was saved"
        )
    return jax.tree.unflatten(jax.tree.structure(like), [stored[path] for path in paths])
