"""A command's `sitecustomize`: it watches what is read, and waits for a library to stand in for.

Every Python that the command starts runs this, so it imports next to nothing until then.
`runs/_runner.py` puts it beside the copies that it names. A function's process uses it too.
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

OPENED = "opened"  # in a run's folder: a line of JSON for each file, from `watch_files`

_HERE = Path(__file__).resolve().parent
_LIBRARY = str(Path(os.__file__).parent) + os.sep
_APPEND = os.O_WRONLY | os.O_APPEND | os.O_CREAT
_WRITING = os.O_WRONLY | os.O_APPEND | os.O_TRUNC


def is_installed(path: str) -> bool:
    return "site-packages" in path or "dist-packages" in path or path.startswith(_LIBRARY)


def watch_files(folder: str) -> None:
    """Note each file that Python opens from now on, in forks too, unless it is installed.

    A line has the path, and the time of the file's last change, or null if it is being written.
    """
    listed = str(Path(folder, OPENED))
    known = {(listed, True)}

    def note(name: Any, writes: bool) -> None:
        """Bytecode stands for its source."""
        path = os.path.abspath(os.fsdecode(name))  # noqa: PTH100 (links stay)
        if is_installed(path) or (path, writes) in known:
            return
        known.add((path, writes))
        if path.endswith(".pyc") and not writes:
            path = util.source_from_cache(path)
        line = json.dumps([path, None if writes else Path(path).stat().st_mtime])
        file = os.open(listed, _APPEND)
        os.write(file, line.encode() + b"\n")
        os.close(file)

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("open", "os.rename") and not isinstance(arguments[0], int):
            with suppress(OSError, ValueError):  # there is no such file, or no such path
                if event == "open":
                    note(arguments[0], writes=bool(arguments[2] & _WRITING))
                else:
                    note(arguments[1], writes=True)

    sys.addaudithook(hear)


class IntoCopy:
    """Leads each module of the user's folder into the copy, however it was found.

    An editable install, or a folder on the path above the user's, would find the real file.
    """

    def __init__(self, home: Path, copy: Path) -> None:
        self._home, self._copy = home, copy

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        """Return what the other finders make of the module, at its place in the copy."""
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        finders = [each for each in later if hasattr(each, "find_spec")]  # the oldest have none
        spec = next(filter(None, (each.find_spec(name, path, target) for each in finders)), None)
        if spec and spec.has_location and spec.origin and not is_installed(spec.origin):
            with suppress(ValueError):  # it lies elsewhere
                moved = self._copy / Path(spec.origin).resolve().relative_to(self._home)
                if moved.is_file() and not moved.samefile(spec.origin):
                    return util.spec_from_file_location(name, moved)
        return spec


def _set_up() -> None:
    """Do what the runner has asked for, before the command's first line."""
    plan = json.loads((_HERE / "stand-in.json").read_text())
    sys.meta_path.insert(0, IntoCopy(Path(plan["home"]), Path(plan["copy"])))

    def stand_in(library: ModuleType) -> None:
        ours = import_module("deferred_stand_in")
        worlds = ours.Worlds("deferred_worlds", plan["setup"], plan["folder"])
        ours.stand_in(library, worlds, plan["any_id"])

    for name in ("gymnasium", "gym"):
        import_module("deferred_on_import").on_import(name, stand_in)
    watch_files(plan["folder"])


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
