"""The code of a user's learner: its file, and the user's modules that it imports.

A sweep reads these once, and its workers import that copy. So the code that ran is the code whose
digests a result holds, whatever is edited meanwhile, and workers need none of our files.
`_late_code` watches the files that only a run finds.
"""

import ast
import importlib
import importlib.util
import pkgutil
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any

from deferred_service._support import text_digest

MAIN = "__program__"  # a program's own file is imported as this, so that its main part does not run
_OURS = __name__.partition(".")[0]


@dataclass(frozen=True)
class Module:
    path: str | None  # None for a folder without __init__.py
    content: bytes
    folders: list[str] | None  # of a package


Code = Mapping[str, Module]  # by the names of the modules


def code_of(function: str, more: Iterable[str] = ()) -> dict[str, Module]:
    """Return the modules that `module:function` imports, anywhere in their text, and `more`.

    Of installed packages, only the function's own counts.
    """
    importlib.invalidate_caches()
    home = function.partition(":")[0]
    found: dict[str, Module] = {}
    waiting, seen = [home, *more], set()
    while waiting:
        if (name := waiting.pop()) in seen or not name:
            continue
        seen.add(name)
        if module := _read(name, own=name.partition(".")[0] == home.partition(".")[0]):
            found[name] = module
            waiting += [name.rpartition(".")[0], *imported_by(name, module)]
    return found


def digests(code: Code) -> dict[str, str]:
    return {
        name: text_digest(module.content) for name, module in sorted(code.items()) if module.path
    }


def libraries_of(code: Code) -> set[str]:
    """Return the installed packages that the code imports, anywhere in its text."""
    names = [each for name, module in code.items() for each in imported_by(name, module)]
    return {each.partition(".")[0] for each in names} - code.keys()


def _read(name: str, own: bool) -> Module | None:
    """Return a module if it is the user's. One of the learner's `own` package may be installed."""
    top = name.partition(".")[0]
    if top == _OURS or (top in sys.stdlib_module_names and not own) or not (spec := _spec(name)):
        return None
    path = spec.origin if spec.has_location else None
    folders = spec.submodule_search_locations and list(spec.submodule_search_locations)
    places = [path] if path else folders or []
    if not places or (not own and all(map(is_installed, places))):
        return None
    try:
        return Module(path, Path(path).read_bytes() if path else b"", folders)
    except OSError:  # it lies in an archive
        return None


def is_installed(path: str) -> bool:
    place = Path(path)
    in_library = {"site-packages", "dist-packages"} & set(place.parts)
    return bool(in_library) or place.is_relative_to(Path(ast.__file__).parent)


def _spec(name: str) -> ModuleSpec | None:
    """Find a module without running it, or the packages above it."""
    if name == "__main__":
        path = getattr(sys.modules[name], "__file__", None)
        return importlib.util.spec_from_file_location(name, path) if path else None
    parent = name.rpartition(".")[0]
    with suppress(ImportError, ValueError, AttributeError):  # sys.modules may hold anything
        if not parent or name in sys.modules:
            return importlib.util.find_spec(name)
        above = _spec(parent)
        for folder in (above and above.submodule_search_locations) or ():
            if (finder := pkgutil.get_importer(folder)) and (spec := finder.find_spec(name)):
                return spec
    return None


def imported_by(name: str, module: Module) -> Iterator[str]:
    """Yield names that may be modules: `from a import b` gives a and a.b."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(module.content)
    except (SyntaxError, ValueError):  # compiled code, or a mistake that its import will name
        return
    package = name if module.folders else name.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


class Importer(MetaPathFinder):
    """Imports from a sweep's copy of the code. It reads and writes no cached bytecode."""

    def __init__(self, code: Code) -> None:
        self._code = {MAIN if name == "__main__" else name: each for name, each in code.items()}
        self._folders = {*sys.path, str(Path.cwd())}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        """Return the copy of a module, or None to leave it to Python's own finders."""
        if not (module := self._code.get(name)) or not (module.path or ".py").endswith(".py"):
            return None
        # Files beside the module are looked for where this machine has it, if it does.
        here = PathFinder.find_spec(name, path)
        if here and not module.path:
            return here
        if here and self._is_shadowed(module, here):
            return None
        origin = (here and here.origin) or module.path or name
        folders = (here and here.submodule_search_locations) or module.folders
        return importlib.util.spec_from_file_location(
            name,
            origin,
            loader=_Loader(origin, module.content),
            submodule_search_locations=folders and list(folders),
        )

    def _is_shadowed(self, module: Module, here: ModuleSpec) -> bool:
        """Return whether the run has put a folder first that has another module of that name."""
        found, copied = Path(here.origin or ""), Path(module.path or "")
        added = any(
            found.is_relative_to(Path(each).absolute()) for each in set(sys.path) - self._folders
        )
        return added and copied.exists() and not copied.samefile(found)


class _Loader(SourceLoader):
    def __init__(self, path: str, content: bytes) -> None:
        self._path, self._content = path, content

    def get_filename(self, name: str | None = None) -> str:
        return self._path

    def get_data(self, path: str) -> bytes:
        return self._content if path == self._path else Path(path).read_bytes()

    def get_resource_reader(self, name: str) -> Any:
        """Let `importlib.resources` find the files beside the module."""
        return SourceFileLoader(name, self._path).get_resource_reader(name)
