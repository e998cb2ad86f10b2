"""The API reference lists exactly the public names, and released calls keep working."""

import importlib
import inspect
import re

import pytest

from tests.support import DATA, ROOT

SECTIONS = dict(
    re.findall(r"^## `(.+)`\n([^#]*(?:#[^#]+)*)", (ROOT / "docs/api.md").read_text(), re.M)
)


def parameters(function):
    return [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
    ]


@pytest.mark.parametrize("name", SECTIONS)
def test_the_reference_has_every_public_name_with_its_signature(name):
    module = importlib.import_module(name)
    table = SECTIONS[name].split("| Name |")[1].split("\n\n")[0]
    listed = dict(re.findall(r"`(\w+)(\(.*?\))?`", "".join(re.findall(r"^\| .+? \|", table, re.M))))
    assert sorted(listed) == sorted(module.__all__)
    for each, signature in listed.items():
        if signature:
            assert signature == str(inspect.Signature(parameters(getattr(module, each))))


@pytest.mark.parametrize("line", (DATA / "released-calls.txt").read_text().splitlines()[1:])
def test_a_released_call_keeps_its_meaning(line):
    path, signature = re.fullmatch(r"([\w.]+)(\(.*\))?", line).groups()
    module, _, name = path.rpartition(".")
    assert module in SECTIONS
    function = getattr(importlib.import_module(module), name)
    if signature:
        released, now = parameters(eval(f"lambda {signature[1:-1]}: 0")), parameters(function)
        assert [each for each in now if each in released] == released
        for added in (each for each in now if each not in released):
            assert added.kind == added.KEYWORD_ONLY
            assert added.default is not added.empty
