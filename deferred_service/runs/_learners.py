"""A learner is a name, a function or a command. This file alone decides which was given."""

import importlib.util
import os
import pickle
import shlex
import shutil
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any, ClassVar

from deferred_service._support import borrowed_path, choice, import_object, show


@dataclass(frozen=True)
class Recipe:
    """One of our algorithms. `recipe` is empty if the name gives none."""

    name: str
    algo: str
    recipe: str
    libraries: ClassVar = ("stable_baselines3",)  # that a run imports


@dataclass(frozen=True)
class Function:
    """A user's function of a task. Unless it is `packed`, its name is `module:function`."""

    name: str
    packed: bytes | None = None
    libraries: ClassVar = ()  # none are known without reading its code

    def load(self) -> Callable[[Any], Any]:
        function = _unpack(self.packed) if self.packed else import_object(self.name)
        if not callable(function):
            raise ValueError(f"the learner {self.name} is not a function")
        return function  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Command:
    """A user's program, which makes its environment from an id: `{env}`, or one of its own."""

    name: str
    words: list[str]

    def takes(self, blank: str) -> bool:
        """Return whether a word has a blank such as "{env}"."""
        return any(blank in word for word in self.words)

    def filled(self, env: str, seed: int, steps: int) -> list[str]:
        """Return the words for one run. Other braces, as in JSON, stay as they are."""
        return [
            word.replace("{env}", env).replace("{seed}", str(seed)).replace("{steps}", str(steps))
            for word in self.words
        ]


Learner = Recipe | Function | Command
LearnerLike = Callable[[Any], Any] | Sequence[str | os.PathLike[str]] | str


def algorithms() -> list[str]:
    """Return the names of our algorithms. This loads torch."""
    from deferred_service.agents import ALGORITHMS

    return list(ALGORITHMS)


def named_learner(name: object) -> Recipe | Function:
    """Return what a name such as "ppo", "ppo-stock" or "module:function" stands for."""
    if isinstance(name, str) and ":" in name:
        return Function(name)
    known = [algo + suffix for suffix in ("", "-stock") for algo in algorithms()]
    name = choice("learner (or module:function)", name, known)
    algo, _, recipe = name.partition("-")
    return Recipe(name, algo, recipe)


def find_learner(given: LearnerLike) -> Learner:
    """Return a learner of any kind, checked, in a form that another process here can run."""
    if callable(given):
        return _packed(getattr(given, "__name__", type(given).__name__), given)
    if not isinstance(given, str):
        return _command(given)
    if len(given.split()) > 1:
        raise ValueError(
            f"the learner {show(given)} looks like a command; give it as a list of words in "
            "Python, or after -- on the command line"
        )
    learner = named_learner(given)
    with borrowed_path():
        return _packed(given, learner.load()) if isinstance(learner, Function) else learner


def _command(given: object) -> Command:
    """Check a command's words, and find its program, since it will run in another folder."""
    if not isinstance(given, Sequence) or not given:
        raise ValueError(
            f"a learner is a function, a name or a command as a list of words, got {show(given)}"
        )
    for word in given:
        if not isinstance(word, str | os.PathLike):
            raise ValueError(f"the words of a command must be text, got {show(word)}")
    words = [os.fspath(word) for word in given]
    if (program := shutil.which(words[0])) is None:
        raise ValueError(
            f"cannot run {show(words[0])}: there is no such program. Give each word of the command "
            "separately, and put python before the name of a script"
        )
    return Command(shlex.join(words), [str(Path(program).absolute()), *words[1:]])


def _packed(name: str, function: Callable[[Any], Any]) -> Function:
    """Pickle a function with the places of modules: pytest loads some that no path leads to."""
    import cloudpickle

    try:
        pickled = cloudpickle.dumps(function)
    except Exception as error:  # pickling fails in whatever way a class has chosen
        raise ValueError(
            f"the learner {name} cannot be sent to another process ({error}); "
            "make what it needs inside the function"
        ) from error
    modules = {key: getattr(each, "__dict__", {}) for key, each in sys.modules.copy().items()}
    files = {key: each.get("__file__") for key, each in modules.items() if "__spec__" in each}
    path = [str(Path(entry).resolve()) for entry in sys.path]
    return Function(name, pickle.dumps((path, _KnownModules(files), pickled)))


def _unpack(packed: bytes) -> Any:
    sys.path[:], finder, pickled = pickle.loads(packed)
    sys.meta_path.append(finder)
    return pickle.loads(pickled)


@dataclass(frozen=True, eq=False)
class _KnownModules:
    """Finds, as a last resort, the modules of the process that packed a function."""

    files: Mapping[str, str | None]

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if file := self.files.get(name):
            return importlib.util.spec_from_file_location(name, file)
        is_parent = any(each.startswith(f"{name}.") and self.files[each] for each in self.files)
        return ModuleSpec(name, None, is_package=True) if is_parent else None
