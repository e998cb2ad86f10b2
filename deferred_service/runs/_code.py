"""A learner's code: taking it when a job begins, and loading it in a run's process."""

import importlib.util
import os
import pickle
import pkgutil
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

from deferred_service.runs._copy import PACKAGE, Copy, is_foreign, is_within
from deferred_service.runs._learners import Command, Function, Learner, Recipe
from deferred_service.runs._snapshot import Snapshot
from deferred_service.runs.standin import IntoCopy, is_installed

# A program's own file is imported as this, so that its main part does not run.
_MAIN = "__program__"
SCRIPTS = ".py", ".sh"  # a run may write any other file
_SLOW_IMPORTS = re.compile(rb"\b(torch|stable_baselines3|sb3_contrib)\b")
# What a run reads in these is the machine's, unless the user's folder lies there too.
_SYSTEM = "/dev", "/etc", "/proc", "/run", "/sys", "/usr", "/bin", "/lib", "/var", "/System"
_CACHES = "Library", "AppData"  # in a home folder, beside the hidden ones


@dataclass(frozen=True)
class Code:
    """It is taken once, when a job begins."""

    snapshot: Snapshot
    base: Path  # the learner's own folder
    libraries: tuple[str, ...] = ()  # slow ones, which a run's server imports ahead
    # These three are a function's: the user's part of `sys.path`, and the files of the modules that
    # are imported already, as pytest loads some that no path leads to.
    path: list[str] = field(default_factory=list)
    modules: dict[str, str] = field(default_factory=dict)
    arguments: list[str] = field(default_factory=list)  # a user's module may read `sys.argv`


def code_of(learner: Learner, apart: bool) -> Code:
    """Take the snapshot. Only a learner that is set `apart` needs more than its modules."""
    snapshot = Snapshot(home := Path.cwd())
    if isinstance(learner, Recipe):
        return Code(snapshot, home, libraries=("stable_baselines3",))
    if isinstance(learner, Command):
        program = shutil.which(learner.command[0]) or ""
        snapshot.add_folder([program, *learner.command[1:]])
        snapshot.named = [each for each in snapshot.named if not _is_program(each, home)]
        return Code(snapshot, home)
    if apart:
        snapshot.add_folder()
    loaded = {name: file for name in list(sys.modules) if (file := loaded_file(name))}
    modules = {name: file for name, file in loaded.items() if is_users(Path(file), home)}
    path = [entry for entry in map(os.path.abspath, sys.path) if is_users(Path(entry), home)]
    own = None if learner.pickled else loaded.get(learner.function.partition(":")[0])
    packages = [Path(file).parent for file in modules.values() if file.endswith("__init__.py")]
    places = [*map(Path, [*path, *modules.values()]), *packages]
    if own and is_installed(own):  # then all of its package counts, and no other installed one
        top = Path(loaded.get(learner.function.partition(":")[0].partition(".")[0], own))
        snapshot.named = list(top.parent.rglob("*.py")) if top.stem == "__init__" else [top]
    snapshot.add_code([*places, *snapshot.named])
    base = Path(own).parent if own else home
    near = {Path(own)} if own else set()
    near |= {Path(file) for file in modules.values() if base in Path(file).parents}
    near |= {Path(file) for name, file in modules.items() if name.encode() in learner.pickled}
    held = snapshot.held
    texts = learner.pickled, *(held[each].content for each in near if each in held)
    libraries = {name.decode() for text in texts for name in _SLOW_IMPORTS.findall(text)}
    return Code(snapshot, base, tuple(sorted(libraries)), path, modules, sys.argv)


def _is_program(path: Path, home: Path) -> bool:
    """Return whether it is one of the machine's, such as Python or a shell."""
    return os.access(path, os.X_OK) and path.suffix not in SCRIPTS and not is_users(path, home)


def loaded_file(name: str) -> str | None:
    """Some modules answer any attribute, or import more to do so."""
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    return str(Path(file).absolute()) if isinstance(file, str) and file.endswith(".py") else None


def is_users(path: Path, home: Path) -> bool:
    """Return whether a file or a folder is the user's own work, and no library's or cache."""
    if is_installed(f"{path}{os.sep}") or path.is_relative_to(PACKAGE):
        return False
    if path.is_relative_to(home):
        return is_within(home, path)
    beyond = [each for each in (path, *path.parents) if not home.is_relative_to(each)]
    if any(each.as_posix() in _SYSTEM or is_foreign(each) for each in beyond):
        return False
    is_scratch = Path(tempfile.gettempdir()) in beyond
    is_cached = any(each.name.startswith(".") or each.name in _CACHES for each in beyond[1:])
    return path.suffix == ".py" or path.is_dir() or not (is_scratch or is_cached)


def load_function(learner: Function, code: Code, copy: Copy) -> Callable[[Any], Any]:
    """In a run's process, return the function with the code that it had when the job began.

    A module that is not led into the copy keeps its real path, and so finds the files beside it.
    Where this machine lacks that path, as on a cluster, it is found in the copy of the code.
    """
    usual = SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
        """Cached bytecode may be that of the file before an edit, so the user's is never used."""
        held = copy.of_code(Path(loader.path).absolute())
        if not held.is_file() and not is_users(Path(loader.path), copy.home):
            return usual(loader, name)
        source = loader.get_data(str(held) if held.is_file() else loader.path)
        return loader.source_to_code(source, loader.path)

    SourceFileLoader.get_code = get_code  # type: ignore[method-assign, assignment]
    entries = [*(each for each in code.path if each not in sys.path), *sys.path]
    sys.path[:] = [each if is_installed(each + os.sep) else copy.led(each) for each in entries]
    sys.path += [str(copy.of_code(Path(each))) for each in code.path]
    sys.meta_path.append(_KnownModules(code.modules, copy))
    if copy.apart:
        sys.meta_path.insert(0, IntoCopy(copy.home, copy.of(copy.home)))
    sys.argv[:] = code.arguments
    name = re.sub("^__main__:", f"{_MAIN}:", learner.function)
    function = pickle.loads(learner.pickled) if learner.pickled else pkgutil.resolve_name(name)
    names = getattr(getattr(function, "func", function), "__globals__", {})  # also of a partial
    if learner.pickled:  # a script's constants are in the pickle, with the real `__file__`
        names.update({name: copy.value(each) for name, each in names.items()})
    return function  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class _KnownModules:
    """Finds, as a last resort, the modules that the job's own process had imported."""

    files: dict[str, str]
    copy: Copy

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if file := self.files.get("__main__" if name == _MAIN else name):
            led = Path(self.copy.led(file))
            place = led if led.exists() else self.copy.of_code(Path(file))
            return importlib.util.spec_from_file_location(name, place)
        is_parent = any(each.startswith(f"{name}.") for each in self.files)
        return ModuleSpec(name, None, is_package=True) if is_parent else None
