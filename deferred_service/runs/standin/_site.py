"""A command's `sitecustomize`: it watches what is read, and waits for a library to stand in for.

Every Python that the command starts runs this, so it imports next to nothing until then.
`runs/_runner.py` puts it beside the copies that it names. A function's process calls `watch_files`.
"""

from __future__ import annotations

import json
import os
import sys
from contextlib import suppress
from importlib import import_module, machinery, util
from pathlib import Path
from types import ModuleType
from typing import Any

OPENED = "opened"  # in a run's folder: a line of JSON for each file, as `note_file` writes it

_HERE = Path(__file__).resolve().parent
_LIBRARY = str(Path(os.__file__).parent) + os.sep
_APPEND = os.O_WRONLY | os.O_APPEND | os.O_CREAT


def is_installed(path: str) -> bool:
    return "site-packages" in path or "dist-packages" in path or path.startswith(_LIBRARY)


def note_file(folder: str, path: str, writes: bool = False) -> None:
    """Note that the run opens a file, with the time of the file's last change."""
    with suppress(OSError, ValueError):  # there is no such file, or no such path
        changed = None if writes else Path(path).stat().st_mtime
        file = os.open(Path(folder, OPENED), _APPEND)
        os.write(file, json.dumps([path, changed]).encode() + b"\n")
        os.close(file)


def watch_files(folder: str) -> None:
    """Note each file that Python opens from now on, in forks too, unless it is installed."""
    known = {(str(Path(folder, OPENED)), True)}

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or isinstance(arguments[0], int):
            return
        with suppress(OSError, ValueError):  # its folder is gone, or it is no module's bytecode
            path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100 (links stay)
            writes = bool(arguments[2] & (os.O_WRONLY | os.O_APPEND | os.O_TRUNC))
            if not is_installed(path) and (path, writes) not in known:
                known.add((path, writes))
                is_bytecode = path.endswith(".pyc") and not writes
                note_file(folder, util.source_from_cache(path) if is_bytecode else path, writes)

    sys.addaudithook(hear)


def _set_up() -> None:
    """Lead imports into the copy, as an editable install would not, and then begin to watch."""
    plan = json.loads((_HERE / "stand-in.json").read_text())
    sys.path[:] = [_in_copy(entry, plan["home"], plan["copy"]) for entry in sys.path]

    def stand_in(library: ModuleType) -> None:
        ours = import_module("deferred_stand_in")
        worlds = ours.Worlds("deferred_worlds", plan["setup"], plan["folder"])
        ours.stand_in(library, worlds, plan["any_id"])

    for name in ("gymnasium", "gym"):
        import_module("deferred_on_import").on_import(name, stand_in)
    watch_files(plan["folder"])


def _in_copy(entry: str, home: str, copy: str) -> str:
    with suppress(ValueError):  # it lies elsewhere
        moved = Path(copy, Path(entry).relative_to(home))
        if not is_installed(entry + os.sep) and moved.is_dir():
            return str(moved)
    return entry


def _run_the_users_own() -> None:
    """Python takes only the first `sitecustomize` on its path, and that is this one."""
    rest = [each for each in sys.path if Path(each).resolve() != _HERE]
    spec = machinery.PathFinder.find_spec("sitecustomize", rest)
    if spec and spec.loader:
        sys.modules["sitecustomize"] = module = util.module_from_spec(spec)
        spec.loader.exec_module(module)


if __name__ == "sitecustomize":
    _set_up()
    _run_the_users_own()
