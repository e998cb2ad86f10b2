"""A learner is one of our recipes, a user's function or a command. This file tells which."""

import json
import os
import shlex
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from deferred_service._support import choice, converted, encodable, import_object, show

LearnerLike = Callable[[Any], Any] | Sequence[str | os.PathLike[str]] | str


@dataclass(frozen=True, kw_only=True)
class _Learner:
    name: str  # in tables
    budget: int  # steps of a run
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def program(self) -> str:
        raise NotImplementedError

    @property
    def description(self) -> str:
        settings = ", ".join(f"{key}={value}" for key, value in self.settings.items())
        return f"{self.program}: {settings}" if settings else self.program

    def stored(self) -> dict[str, Any]:
        values = {each.name: getattr(self, each.name) for each in fields(self) if each.compare}
        return {"kind": type(self).__name__.lower(), **values}


@dataclass(frozen=True, kw_only=True)
class Recipe(_Learner):
    """One of our algorithms, with its full settings."""

    algo: str

    @property
    def program(self) -> str:
        return self.algo


@dataclass(frozen=True, kw_only=True)
class Function(_Learner):
    """A user's function of a task. Unless it is `pickled`, `function` is `module:function`."""

    function: str
    pickled: bytes = field(default=b"", compare=False, repr=False)

    @property
    def program(self) -> str:
        return self.function


@dataclass(frozen=True, kw_only=True)
class Command(_Learner):
    """A user's program, which makes its environment from an id: `{env}`, or one of its own."""

    command: list[str]

    @property
    def program(self) -> str:
        return shlex.join(self.command)

    def takes(self, blank: str) -> bool:
        """Return whether a word has a blank such as "{env}"."""
        return any(blank in word for word in self.command)

    def filled(self, env: str, seed: int) -> list[str]:
        """Return the words for one run. Other braces, as in JSON, stay as they are."""
        steps = str(self.budget)
        return [
            word.replace("{env}", env).replace("{seed}", str(seed)).replace("{steps}", steps)
            for word in self.command
        ]


Learner = Recipe | Function | Command


def stored_learner(values: Mapping[str, Any]) -> Learner:
    """Read what `stored` gave."""
    kinds: dict[str, type[Learner]] = {"recipe": Recipe, "function": Function, "command": Command}
    return converted(values, kinds[choice("kind of learner", values["kind"], kinds)])


def algorithms() -> list[str]:
    """Return the names of our algorithms. This loads torch."""
    from deferred_service.agents import ALGORITHMS

    return list(ALGORITHMS)


def split_name(name: object) -> tuple[str, str]:
    """Return the algorithm and the recipe, if any, of a name such as "ppo" or "ppo-stock"."""
    known = [algo + suffix for suffix in ("", "-stock") for algo in algorithms()]
    algo, _, recipe = choice("learner (or module:function)", name, known).partition("-")
    return algo, recipe


def find_learner(
    given: LearnerLike,
    settings: Mapping[str, Any],
    budget: int | None = None,
    fixed: Mapping[str, Any] = {},
) -> Learner:
    """Return a learner of any kind, checked. `fixed` are the job's own changes to a recipe.

    Without a `budget`, a recipe is not fitted to one, and each run must be given its own.
    """
    if callable(given):
        name = getattr(given, "__name__", type(given).__name__)
        learner = Function(name=name, budget=budget or 0, settings=dict(settings), function=name)
        return replace(learner, pickled=_pickled(name, given))
    if not isinstance(given, str):
        words = _checked_command(given, settings)
        return Command(name=shlex.join(words), budget=budget or 0, command=words)
    if len(given.split()) > 1:
        raise ValueError(
            f"the learner {show(given)} looks like a command; give it as a list of words in "
            "Python, or after -- on the command line"
        )
    if ":" in given:
        return function_learner(given, settings, budget or 0)
    algo, recipe = split_name(given)
    return recipe_learner(algo, recipe or "tuned", {**settings, **fixed}, budget)


def function_learner(function: str, settings: Mapping[str, Any], budget: int) -> Function:
    if not callable(import_object(function)):
        raise ValueError(f"the learner {function} is not a function")
    return Function(name=function, budget=budget, settings=dict(settings), function=function)


def variant_name(function: str, settings: Mapping[str, Any]) -> str:
    listed = ", ".join(f"{key}={json.dumps(value)}" for key, value in settings.items())
    return f"{function} ({listed})" if listed else function


def recipe_learner(
    algo: str, recipe: str, changes: Mapping[str, Any], budget: int | None, waits: bool = False
) -> Recipe:
    """Work out the full settings of one of our algorithms, for its budget. This loads torch."""
    from deferred_service.agents import resolve, rollout_steps

    settings = resolve(algo, recipe, {**changes, "steps": budget} if budget else changes, waits)
    if budget:
        rollout = rollout_steps(algo, settings)
        settings["steps"] = max(1, budget // rollout) * rollout  # rounded down, to keep the budget
    name = algo if recipe == "tuned" else f"{algo}-{encodable(Path(recipe).stem)}"
    return Recipe(name=name, budget=budget or 0, settings=settings, algo=algo)


def storable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings as they are read from a folder again, where a tuple has become a list."""
    for key, value in settings.items():
        try:
            json.dumps({key: value}, allow_nan=False)
        except (TypeError, ValueError):
            raise ValueError(
                f"the setting {key} is stored as JSON, which has no dates, inf or nan; give it as "
                f"text, not {show(value)}"
            ) from None
    return dict(json.loads(json.dumps(dict(settings))))


def checked_settings(given: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"settings must map names to values, got {show(given)}")
    return given or {}


def _checked_command(given: object, settings: Mapping[str, Any]) -> list[str]:
    """Return its words, if they start a program."""
    if not isinstance(given, Sequence) or not given:
        raise ValueError(
            f"a learner is a function, a name or a command as a list of words, got {show(given)}"
        )
    for word in given:
        if not isinstance(word, str | os.PathLike):
            raise ValueError(f"the words of a command must be text, got {show(word)}")
    words = [os.fspath(word) for word in given]
    if shutil.which(words[0]) is None:
        raise ValueError(
            f"cannot run {show(words[0])}: there is no such program. Give each word of the command "
            "separately, and put python before the name of a script"
        )
    if settings:
        raise ValueError(
            "--set is for functions and built-in learners; give a command its own options"
        )
    return words


def _pickled(name: str, function: Callable[[Any], Any]) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:  # pickling fails in whatever way a class has chosen
        raise ValueError(
            f"the learner {name} cannot be sent to another process ({error}); "
            "make what it needs inside the function"
        ) from error
