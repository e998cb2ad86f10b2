"""What a program can rely on, as lines of text. `tests/data/released-*.txt` hold those released."""

import importlib
import inspect
import re
from dataclasses import fields, is_dataclass
from pathlib import Path

import gymnasium as gym
import typer

ROOT = Path(__file__).parents[2]
MODULES = sorted(
    name
    for page in (ROOT / "docs/api").glob("*.md")
    for name in re.findall(r"^\.\. automodule:: (.+)", page.read_text(), re.M)
)


def parameters(function):
    return [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
    ]


def public_names():
    """Return each public object by its dotted name."""
    modules = map(importlib.import_module, MODULES)
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def members(path, kind):
    """Yield the fields, properties and methods that our own code gives a class."""
    ours = [each for each in kind.__mro__ if each.__module__.startswith("deferred_service")]
    names = {
        name for each in ours for name in (*vars(each), *vars(each).get("__annotations__", ()))
    }
    names |= {each.name for each in fields(kind)} if is_dataclass(kind) else set()
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name, None)
        if inspect.isroutine(member) and callable(member):
            arguments = [each for each in parameters(member) if each.name != "self"]
            yield f"{path}.{name}{inspect.Signature(arguments)}"
        else:
            yield f"{path}.{name}"


def all_members():
    seen = {}
    for path, value in public_names().items():
        if inspect.isclass(value):
            seen.setdefault(value, path)
    return [line for kind, path in seen.items() for line in members(path, kind)]


def flags():
    """Yield each command's arguments and options, with their defaults, and the ids."""
    from deferred_service.cli import _app

    root = typer.main.get_command(_app)
    for name, command in {"deferred-service": root, **root.commands}.items():
        for each in command.params:
            kind = (
                "flag"
                if getattr(each, "is_flag", False)
                else "values"
                if each.multiple
                else "value"
            )
            default = "required" if each.required else repr(each.default)
            for spelling in *each.opts, *each.secondary_opts:
                yield f"{name} {spelling}: {kind}, {default}"
    yield from (f"id {name}" for name in gym.registry if name.startswith("DeferredService"))


def json_keys(value, path):
    """Return the path of every key in a JSON value. `[]` stands for the entries of a list."""
    if isinstance(value, list):
        return {key for each in value for key in json_keys(each, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    found = {f"{path}.{key}" for key in value}
    return found.union(*(json_keys(each, f"{path}.{key}") for key, each in value.items()))


COMMANDS = {
    "solve": ["solve"],
    "train": ["train", "--steps", 2048],
    "evaluate": ["evaluate", "never", "--scenario", "bursty"],
    "benchmark": [
        "benchmark",
        "--learner",
        "ppo",
        "--scenario",
        "default,busy",
        "--seeds",
        1,
        "--steps",
        2048,
    ],
    "report": ["report", ROOT / "tests/data/sweep-format-1", "--out", "report"],
    "paper": ["paper"],
    "gradients": ["gradients", "--quick", "--seeds", 1],
    "replay": ["replay", ROOT / "examples/made_up_charges.csv"],
    "dataset": ["dataset", "--episodes", 1],
    "grade": ["grade", "--learner", "ppo", "--task", "basic", "--seeds", 1, "--steps", 2048],
    "doctor": [
        "doctor",
        "--learner",
        "tests.doctor.corpus.on_policy:learn",
        "--only",
        "same-seeds",
    ],
}
