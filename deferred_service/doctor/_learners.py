"""Any learner as a command."""

import os
import shlex
import shutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from deferred_service._support import borrowed_path, import_object, show
from deferred_service.experiments import split_learner

Learner = Callable[[Any], Any] | Sequence[str | os.PathLike[str]] | str

_WORKER = "-P", "-m", "deferred_service.doctor._worker", "{env}", "{seed}", "{steps}"


@dataclass(frozen=True)
class Patient:
    name: str
    words: tuple[str, ...]
    order: bytes | None = None  # for the worker, if this is no command of the user's
    is_function: bool = False

    def command(self, env: str, seed: int, steps: int) -> list[str]:
        """Other braces, as in JSON, stay as they are."""
        return [
            word.replace("{env}", env).replace("{seed}", str(seed)).replace("{steps}", str(steps))
            for word in self.words
        ]


def patient_of(learner: Learner) -> Patient:
    with borrowed_path():
        if isinstance(learner, str):
            return _named(learner)
        if callable(learner):
            return _in_worker(getattr(learner, "__name__", type(learner).__name__), learner)
    if not isinstance(learner, Sequence) or not learner:
        raise ValueError(
            f"a learner is a function, a name or a command as a list of words, got {show(learner)}"
        )
    return _command(learner)


def _named(name: str) -> Patient:
    if len(name.split()) > 1:
        raise ValueError(
            f"give the command {show(name)} as a list of words, or after --; no shell splits it"
        )
    if ":" not in name:
        return _in_worker(name, split_learner(name))
    if not callable(function := import_object(name)):
        raise ValueError(f"the learner {name} is not a function")
    return _in_worker(name, function)


def _in_worker(name: str, learner: Any) -> Patient:
    """The worker is told where modules are: pytest loads some that no path leads to."""
    try:
        packed = cloudpickle.dumps(learner)
    except Exception as error:  # pickling fails in whatever way a class has chosen
        raise ValueError(
            f"the learner {name} cannot be sent to another process ({error}); "
            "make what it needs inside the function"
        ) from error
    modules = {key: getattr(each, "__dict__", {}) for key, each in sys.modules.copy().items()}
    files = {key: each.get("__file__") for key, each in modules.items() if "__spec__" in each}
    path = [str(Path(entry).resolve()) for entry in sys.path]
    order = cloudpickle.dumps((path, files, packed))
    return Patient(name, (sys.executable, *_WORKER), order, callable(learner))


def _command(given: Sequence[Any]) -> Patient:
    for word in given:
        if not isinstance(word, str | os.PathLike):
            raise ValueError(f"the words of a command must be text, got {show(word)}")
    program, *rest = words = [os.fspath(word) for word in given]
    if not any("{env}" in word for word in words):
        raise ValueError(
            "the command needs {env} where it takes the id of its environment, as in: "
            "python my_ppo.py --env-id {env} --seed {seed} --total-timesteps {steps}"
        )
    if (found := shutil.which(program)) is None:
        raise ValueError(
            f"cannot run {show(program)}: there is no such program. Give each word apart, and "
            "start a script with python"
        )
    return Patient(shlex.join(words), (str(Path(found).absolute()), *rest))
