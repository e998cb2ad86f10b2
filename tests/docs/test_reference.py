"""The API reference lists exactly the public names."""

import importlib
import inspect
import re

import pytest

from tests.docs.released import SECTIONS, parameters


@pytest.mark.parametrize("name", SECTIONS)
def test_the_reference_has_every_public_name_with_its_signature(name):
    module = importlib.import_module(name)
    table = SECTIONS[name].split("| Name |")[1].split("\n\n")[0]
    listed = dict(re.findall(r"`(\w+)(\(.*?\))?`", "".join(re.findall(r"^\| .+? \|", table, re.M))))
    assert sorted(listed) == sorted(module.__all__)
    for each, signature in listed.items():
        if signature:
            assert signature == str(inspect.Signature(parameters(getattr(module, each))))
