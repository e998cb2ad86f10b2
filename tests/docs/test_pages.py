"""The code in the README and the docs runs, and prints what it says."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import MagicMock

import pytest

from tests.support import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture
def checkout(monkeypatch):
    """Give the scratch folder the examples, and put our command on the PATH."""
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


def blocks(page):
    """Return the language and code of each block, but for those marked `<!-- not run -->`.

    A block in braces is for Sphinx, which runs the notebooks' cells in `make docs`.
    """
    found = re.findall(r"^(<!-- not run -->\n)?```(.*)\n((?s:.*?))^```", page.read_text(), re.M)
    return [(kind, code) for skipped, kind, code in found if not skipped and "{" not in kind]


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_the_blocks_run(page, checkout, monkeypatch):
    """A block that starts with a file's name is saved. Commands run first, then the Python."""
    scripts = {"sh": "", "python": ""}
    for language, code in blocks(page):
        if name := re.match(r"# (\w+\.\w+)\n", code):
            Path(name[1]).write_text(code)
        elif language in scripts:
            scripts[language] += code
    for name, value in re.findall(r"^export (\w+)=(.+)", scripts["sh"], re.M):
        monkeypatch.setenv(name, value)
    done = subprocess.run(["sh", "-ec", scripts["sh"]], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    printed = python(scripts["python"]).splitlines()
    for promised in re.findall(r"^print\(.*\)  # (.+)", scripts["python"], re.M):
        assert promised in printed


def jobs_of_the_readme():
    return re.findall(r"^\| .+ \| `(.+)` \|$", (ROOT / "README.md").read_text(), re.M)


@pytest.mark.slow
@pytest.mark.parametrize(("job", "sign"), [*enumerate(["never", "Verdict: pass", "gap as played"])])
def test_a_job_of_the_readme_runs_as_written(job, sign, checkout):
    done = subprocess.run(["sh", "-c", jobs_of_the_readme()[job]], capture_output=True, text=True)
    assert done.returncode == 0 and sign in done.stdout, done.stderr


def test_the_last_job_of_the_readme_is_one_that_test_examples_runs():
    assert jobs_of_the_readme()[3:] == ["python examples/single_file_ppo.py"]


@each_page
def test_commands_quote_their_placeholders_as_powershell_needs(page):
    commands = re.findall(r"deferred-service (?:doctor|grade) (?:.*\\\n)?[^`\n]*", page.read_text())
    assert not re.findall(r'(?<!")\{\w+\}', " ".join(commands))


def test_the_slurm_script_ends_with_the_sweeps_status(monkeypatch):
    cluster = MagicMock(**{"SLURMCluster.return_value.__exit__.return_value": False})
    monkeypatch.setitem(sys.modules, "dask_jobqueue", cluster)
    monkeypatch.setattr("deferred_service.cli.main", lambda arguments: 1)
    page = (ROOT / "docs/benchmarking.md").read_text()
    (script,) = re.findall(r"```python\n([^`]*SLURMCluster[^`]*)```", page)
    with pytest.raises(SystemExit, match="1"):
        exec(script, {})


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], link
