"""The project's files agree with each other."""

import re
import tomllib
from itertools import chain

import deferred_service as ds
from tests.support import ROOT


def test_the_lowest_versions_tested_are_those_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = [*project["dependencies"], *chain(*project["optional-dependencies"].values())]
    declared = dict(re.findall(r"^([\w-]+)(?:\[\w+\])?>=([\d.]+)", "\n".join(needs), re.M))
    tested = dict(re.findall(r"^([\w-]+)==([\d.]+)", (ROOT / "tests/lowest.txt").read_text(), re.M))
    for name, version in declared.items():
        assert f"{tested[name]}.".startswith(f"{version}."), name


def test_the_citation_names_this_version():
    assert f"\nversion: {ds.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_github_installs_what_the_local_checks_do_and_tries_a_newer_python():
    workflow = (ROOT / ".github/workflows/ci.yml").read_text()
    local = (ROOT / ".ci/run").read_text()
    for needed in re.findall(r"texlive[\w-]+|REQUIRE_\w+", local):
        assert needed in workflow
    (newest,) = re.findall(r"PYTHON=python([\d.]+)", (ROOT / "docs/contributing.md").read_text())
    assert f'python: "{newest}"' in workflow
