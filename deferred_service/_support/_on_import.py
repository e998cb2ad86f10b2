"""Waiting for an import. Users' commands get a copy of this file, so it needs only Python 3.8."""

from __future__ import annotations

import sys
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Callable


def on_import(name: str, call: Callable[[ModuleType], None]) -> None:
    """Call a function with a module as soon as the program has imported it, however late."""
    if module := sys.modules.get(name):
        call(module)
    else:
        sys.meta_path.insert(0, _ImportHook(name, call))


class _ImportHook:
    def __init__(self, name: str, call: Callable[[ModuleType], None]) -> None:
        self.name, self.call = name, call

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Return what the other finders make of the module, with the call added to its loader."""
        if name != self.name:
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        finders = [each for each in later if hasattr(each, "find_spec")]  # the oldest have none
        spec: Any = next(filter(None, (each.find_spec(name, path) for each in finders)), None)
        if spec:
            spec.loader.exec_module = partial(self._load, spec.loader.exec_module)
        return spec  # type: ignore[no-any-return]

    def _load(self, load: Callable[[ModuleType], None], module: ModuleType) -> None:
        load(module)
        if module.__name__ == self.name:  # a loader may serve a whole archive
            self.call(module)
