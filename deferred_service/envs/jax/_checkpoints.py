"""flax saves only the pytrees that it has been told of, and a runner's state holds ours."""

from typing import Any

import jax

from deferred_service._support import on_import


def tell_flax(*kinds: type) -> None:
    """A program that saves with flax imports it at some time, so nothing here does."""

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
