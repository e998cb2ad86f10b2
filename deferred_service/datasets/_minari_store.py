"""Putting a dataset into a Minari store, whole or not at all.

HDF5 crashes its process when a write fails, and its bindings swallow Ctrl-C. So a process of its
own writes into a hidden draft, which is moved into place at the end.
"""

import hashlib
import os
import pickle
import shutil
import subprocess
import sys
import uuid
import warnings
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from itertools import chain
from pathlib import Path
from typing import Any
from unittest.mock import patch

import gymnasium as gym

from deferred_service._support import FolderInUse, Stop, guarded, locked, python_running

STORE = "MINARI_DATASETS_PATH"

_HEX = "[0-9a-f]" * 12
_PROBE = 2**22  # bytes to try, for the cause of a crash: more than HDF5 holds back

_Values = dict[str, Any]


def store_dataset(
    store: Path, dataset_id: str, header: _Values, episodes: Iterable[_Values], stop: Stop
) -> None:
    """Claim the id, write a draft, and move it into place unless the user has stopped us."""
    stem = f".draft-{hashlib.sha256(dataset_id.encode()).hexdigest()[:12]}-"
    for other in list(store.glob(f".draft-{_HEX}-{_HEX}")):
        try:
            with locked(other) as held:
                if held:  # so its command is dead
                    shutil.rmtree(other, ignore_errors=True)
        except FolderInUse:
            if other.name.startswith(stem):
                raise FolderInUse(
                    f"{store / dataset_id} is being written by another command; give another --id"
                ) from None
        except OSError:  # it has just gone, or is another user's
            continue
    _require_new(store / dataset_id)
    draft = store / f"{stem}{uuid.uuid4().hex[:12]}"
    with ExitStack() as undo:
        mark = undo.enter_context(guarded(draft))
        try:
            draft.mkdir()
        except OSError as error:
            raise type(error)(f"cannot write to {store}: {error.strerror}") from error
        undo.enter_context(locked(draft))
        _write(draft, dataset_id, mark, header, episodes)
        stop.check()
        _require_new(store / dataset_id)
        from minari.namespace import create_namespace, list_local_namespaces

        with patch.dict(os.environ, {STORE: str(store.resolve())}):  # Minari looks nowhere else
            if (space := dataset_id.rpartition("/")[0]) and space not in list_local_namespaces():
                create_namespace(space)
        (draft / dataset_id).rename(store / dataset_id)


def _require_new(path: Path) -> None:
    if path.exists():
        raise FileExistsError(f"{path} exists; give another --id, or its next version")


def _write(
    draft: Path, dataset_id: str, mark: dict[str, str], header: _Values, episodes: Iterable[_Values]
) -> None:
    """`header` has `scenario`, `ours` for the metadata, and Minari's own arguments."""
    with (draft / "errors").open("wb") as errors:
        writer = subprocess.Popen(
            python_running(__name__, "serve"),
            env={**os.environ, **mark, STORE: str(draft.resolve())},
            stdin=subprocess.PIPE,
            stdout=errors,
            stderr=errors,
        )
    assert writer.stdin
    try:
        for message in chain([header | {"dataset_id": dataset_id}], episodes, [None]):
            try:
                pickle.dump(message, writer.stdin)
                writer.stdin.flush()
            except OSError:  # it has died
                break
        status = writer.wait()
    finally:
        writer.kill()
        writer.wait()
        with suppress(OSError):
            writer.stdin.close()
    if status:
        cause = _cause(draft, status)
        raise OSError(f"cannot write {draft.parent / dataset_id}: {cause}; nothing was kept")


def _cause(draft: Path, status: int) -> str:
    """Let the system name it, if the file still cannot grow."""
    try:
        with next(draft.rglob("*.hdf5"), draft / "probe").open("ab") as file:
            file.write(bytes(_PROBE))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return error.strerror or str(error)
    lines = (draft / "errors").read_text(errors="replace").strip().splitlines()
    return lines[-1] if lines else f"its writer ended with status {status}"


def serve() -> None:
    """Write what `_write` sends."""
    import minari
    from minari.data_collector import EpisodeBuffer

    messages = iter(lambda: pickle.load(sys.stdin.buffer), None)
    header = next(messages)
    env, ours = gym.make("DeferredService-v0", **header.pop("scenario")), header.pop("ours")
    warnings.filterwarnings("ignore", r"`\w+` is set to None")  # author, e-mail and such
    written = minari.create_dataset_from_buffers(
        buffer=(EpisodeBuffer(**each) for each in messages),  # type: ignore[arg-type]
        env=env,
        num_episodes_average_score=0,  # the scores are given
        data_format="hdf5",
        **header,
    )
    written.storage.update_metadata({"deferred_service": ours})
