"""The API reference comes from docstrings, so each must be whole, and its example must run."""

import inspect
import re
import shlex
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest

from docs._extensions.commands import PROGRAM
from docs._extensions.reference import is_handed_out
from tests.docs.public import MODULES, public_names
from tests.support import ROOT, python

COMMANDS = PROGRAM.commands
PACKAGE = ROOT / "deferred_service"


def sources():
    """Return the text of each module by its dotted name."""
    found = {}
    for path in sorted(PACKAGE.rglob("*.py")):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        found[name] = path.read_text(encoding="utf-8")
    return found


def is_called(value):
    return inspect.isfunction(value) or (inspect.isclass(value) and not is_handed_out(value))


CALLED = {path: value for path, value in public_names().items() if is_called(value)}
RESULTS = {
    path: value
    for path, value in public_names().items()
    if is_dataclass(value) and path not in CALLED
}


def entries(value, section):
    """Return the names that a section of a docstring describes, in order."""
    found = re.search(rf"^{section}:\n((?: .*\n|\n)*)", inspect.getdoc(value) + "\n", re.M)
    return re.findall(r"^    \**(\w+): \S", found[1], re.M) if found else []


def test_every_public_module_is_in_the_reference():
    """A module is public if it has an `__all__`."""
    public = {name for name, source in sources().items() if re.search("^__all__", source, re.M)}
    assert public == set(MODULES)


@pytest.mark.parametrize("path", CALLED)
def test_a_public_call_has_its_arguments_its_result_and_an_example(path):
    value = CALLED[path]
    assert entries(value, "Args") == list(inspect.signature(value).parameters)
    assert re.search(r"^Example:\n.*^    >>> ", inspect.getdoc(value), re.M | re.S)
    if inspect.isfunction(value) and value.__annotations__["return"] not in (None, "None"):
        assert "\nReturns:\n" in inspect.getdoc(value)


@pytest.mark.parametrize("path", RESULTS)
def test_a_result_describes_each_of_its_fields(path):
    public = {each.name for each in fields(RESULTS[path]) if not each.name.startswith("_")}
    assert public <= set(entries(RESULTS[path], "Attributes"))


@pytest.mark.parametrize("name", COMMANDS)
def test_the_example_in_a_commands_help_has_arguments_that_it_takes(name):
    program, verb, *arguments = shlex.split(COMMANDS[name].help.split("Example:")[1])
    assert (program, verb) == ("deferred-service", name)
    COMMANDS[name].make_context(name, arguments)


@pytest.mark.slow
def test_the_example_of_gradients_runs_and_prints_one_json_object(cli):
    """The tests of the other commands read their `--json` too."""
    printed = cli("gradients", "--quick", "--seeds", 1, "--json")
    assert printed["estimators"] and printed["critics"]
    assert all(Path(printed["out"], name).stat().st_size for name in printed["files"])


def with_examples():
    """Return the modules that have examples, by package."""
    found = {}
    for name, source in sources().items():
        if ">>>" in source:
            found.setdefault(".".join(name.split(".")[:2]), []).append(name)
    return found


RUN_EXAMPLES = """
import doctest, importlib, tempfile, contextlib

for name in {names}:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        failed, tried = doctest.testmod(importlib.import_module(name))
    if failed or not tried:
        print(name, "failed")
"""


@pytest.mark.slow
@pytest.mark.parametrize("package", with_examples())
def test_the_examples_in_docstrings_print_what_they_say(package):
    """A process of its own keeps JAX's threads away from the tests that fork."""
    assert python(RUN_EXAMPLES.format(names=with_examples()[package])) == ""
