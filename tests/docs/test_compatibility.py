"""Released calls, fields, flags and JSON keys keep working, and no public one is left unlisted."""

import ast
import inspect
import pkgutil
import re
import tomllib
from itertools import chain

import pytest

import deferred_service as ds
from tests.docs import released as now
from tests.support import DATA, ROOT


def listed(name):
    return (DATA / f"released-{name}.txt").read_text().splitlines()[1:]


def split(line):
    return re.fullmatch(r"([\w.]+)(\(.*\))?", line).groups()


def assert_still_takes(signature, parameters):
    released = now.parameters(eval(f"lambda {signature[1:-1]}: 0"))
    assert [each for each in parameters if each in released] == released
    for added in (each for each in parameters if each not in released):
        assert added.kind == added.KEYWORD_ONLY
        assert added.default is not added.empty


@pytest.mark.parametrize("line", listed("calls"))
def test_a_released_call_keeps_its_meaning(line):
    path, signature = split(line)
    function = now.public_names()[path]
    if signature:
        assert_still_takes(signature, now.parameters(function))


def test_every_public_name_is_listed_with_all_its_arguments():
    lines = dict(map(split, listed("calls")))  # a later line for a name adds to an earlier one
    assert lines.keys() == now.public_names().keys()
    for path, value in now.public_names().items():
        if lines[path]:
            assert lines[path] == str(inspect.Signature(now.parameters(value)))


def test_every_public_module_is_in_the_reference():
    modules = [each.name for each in pkgutil.walk_packages(ds.__path__, "deferred_service.")]
    inside = (
        "model",
        "policies",
        "solver",
        "sweeps",
        "replay",
        "datasets",
        "studies",
        "runs",
        "pages",
        "evaluation.exact",
        "traces.reader",
    )
    inside += ("envs.adapters", "envs.stacks", "evaluation.sampled", "doctor.probes")
    inside += ("evaluation.truth", "envs.tasks")
    inside = tuple(f"deferred_service.{name}" for name in inside)
    public = [name for name in modules if "._" not in name and not name.startswith(inside)]
    assert {"deferred_service", *public} == set(now.MODULES)


def test_the_members_of_public_classes_are_those_released():
    released, found = listed("members"), dict(map(split, now.all_members()))
    assert dict(map(split, released)) == found
    for path, signature in map(split, released):
        if signature:
            assert_still_takes(signature, now.parameters(eval(f"lambda {found[path][1:-1]}: 0")))


def test_a_task_has_its_released_attributes():
    task = ds.Task(ds.Scenario(), 3, 100)
    public = {name: value for name, value in vars(task).items() if not name.startswith("_")}
    assert public == {"seed": 3, "steps": 100, "gamma": None, "settings": {}}


def test_the_flags_and_ids_are_those_released():
    assert set(now.flags()) == set(listed("flags"))


@pytest.mark.slow
@pytest.mark.parametrize("name", now.COMMANDS)
def test_the_json_keys_are_those_released(name, cli):
    released = {line for line in listed("json") if line.startswith(f"{name}.")}
    assert now.json_keys(cli(*now.COMMANDS[name], "--json"), name) == released


def test_the_json_of_every_command_is_checked():
    assert {line.split()[0] for line in now.flags() if " --json:" in line} == now.COMMANDS.keys()


def test_the_lowest_versions_tested_are_those_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = [*project["dependencies"], *chain(*project["optional-dependencies"].values())]
    declared = dict(re.findall(r"^([\w-]+)(?:\[\w+\])?>=([\d.]+)", "\n".join(needs), re.M))
    tested = dict(re.findall(r"^([\w-]+)==([\d.]+)", (ROOT / "tests/lowest.txt").read_text(), re.M))
    for name, version in declared.items():
        assert f"{tested[name]}.".startswith(f"{version}."), name
    assert f"\nversion: {ds.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_no_package_reaches_into_the_private_attributes_of_another():
    """import-linter sees imports alone. An attribute is a package's own if `self` has it there."""
    for package in (path for path in (ROOT / "deferred_service").iterdir() if path.is_dir()):
        nodes = [n for file in package.rglob("*.py") for n in ast.walk(ast.parse(file.read_text()))]
        used = [n for n in nodes if isinstance(n, ast.Attribute) and re.match("_[a-z]", n.attr)]
        own = {n.attr for n in used if getattr(n.value, "id", "") == "self"}
        own |= {getattr(n, "name", None) or getattr(n, "id", None) for n in nodes}
        assert {n.attr for n in used} - own <= {"_make", "_replace", "_exit"}, package.name
