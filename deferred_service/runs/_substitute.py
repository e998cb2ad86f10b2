"""Gives a command the stand-in, and reads what that has noted."""

import inspect
import json
import os
import shutil
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from deferred_service._support import on_import
from deferred_service.runs import standin

_PATH, _NOTES = "path", "notes"  # in a run's folder


class Notes(NamedTuple):
    """What the stand-in knows of a run so far."""

    made: bool  # whether the command has made a world
    resets_at_once: bool  # whether that library's vector environments lack next-step autoreset
    spaces: Any  # those of the id that it has asked for; None for `{env}`
    refused: str  # why an id got no world
    frames: bool  # whether it has asked for a picture at every step


def provide_stand_in(folder: Path, worlds: ModuleType, setup: object, any_id: bool) -> Path:
    """Return a folder that must come first on the PYTHONPATH of the run in `folder`.

    `worlds` is a package with relative imports only. The stand-in gets its worlds from that
    package's `world(setup, spaces)`, and `setup` reaches it as JSON.
    """
    path, notes = folder / _PATH, folder / _NOTES
    ours = Path(inspect.getfile(standin)).parent
    shutil.copytree(ours, path / "deferred_stand_in")
    shutil.copytree(Path(inspect.getfile(worlds)).parent, path / "deferred_worlds")
    shutil.copy(ours / "_site.py", path / "sitecustomize.py")
    shutil.copy(inspect.getfile(on_import), path / "deferred_on_import.py")
    notes.mkdir()
    orders = {"setup": setup, "any_id": any_id, "notes": str(notes)}
    (path / "orders.json").write_text(json.dumps(orders))
    return path


def files_run(folder: Path) -> set[Path]:
    """Return the Python files that a command has run or imported, but for the stand-in's own."""
    listed = folder / _PATH / standin.FILES_RUN
    names = listed.read_bytes().split(b"\0")[:-1] if listed.exists() else ()
    paths = {Path(os.fsdecode(name)).resolve() for name in names}
    return {path for path in paths if not path.is_relative_to(folder / _PATH)}


def stand_in_notes(folder: Path) -> Notes:
    paths = [folder / _NOTES / name for name in standin.NOTES]
    made, spaces, refused, frames = (
        json.loads(path.read_text()) if path.exists() else None for path in paths
    )
    resets_at_once = made is not None and (made[0] == "gym" or made[1].startswith("0."))
    return Notes(bool(made), resets_at_once, spaces, refused or "", bool(frames))
