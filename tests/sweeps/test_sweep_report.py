import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import deferred_service as ds
from deferred_service.baselines import NashPolicy
from tests.browser import look_at
from tests.support import ROOT

pytestmark = pytest.mark.slow

LEARNER = r"=_<marquee>$\bad{$ | 50% & co 学"
SCENARIO = "../../[escape]"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("names")
    (home := root / "deep" / "down").mkdir(parents=True)
    shutil.copy(ROOT / "examples" / "numpy_learner.py", home)
    (home / "sweep.toml").write_text(
        f"scenarios = ['default', {{name = '{SCENARIO}', psi = [1, 3], p = [0.2, 0.5]}}]\n"
        f"learners = [{{name = '{LEARNER}', function = 'numpy_learner:learn'}}]\nsteps = 100_000\n",
        encoding="utf-8",
    )
    command = [
        sys.executable,
        "-B",
        "-m",
        "deferred_service",
        "benchmark",
        "sweep.toml",
        "--out",
        "out",
    ]
    assert (
        LEARNER
        in subprocess.run(command, cwd=home, capture_output=True, text=True, check=True).stdout
    )
    outside = {path.name for path in root.rglob("*") if not path.is_relative_to(home / "out")}
    assert outside == {"deep", "down", "sweep.toml", "numpy_learner.py"}
    return home / "out"


def test_the_table_holds_the_runs_statistics(folder):
    rows = list(csv.DictReader((folder / "table.csv").read_text("utf-8").splitlines()))
    (row,) = [
        row for row in rows if (row["scenario"], row["learner"]) == ("default", "'" + LEARNER)
    ]
    files = folder.glob("runs/*--default--*/result.json")
    gaps = sorted(json.loads(file.read_text())["result"]["score"]["gap"] for file in files)
    assert len(gaps) == 5 and gaps[-1] < 0.005  # the example learns
    assert float(row["gap"]) == pytest.approx(np.mean(gaps[1:4]))
    assert gaps[0] <= float(row["gap_low"]) < float(row["gap"]) < float(row["gap_high"]) <= gaps[-1]
    assert float(row["saving"]) == pytest.approx((2 - float(row["cost"])) / (2 - 1.73841681))
    assert (row["steps"], row["overruns"]) == ("100000", "0")


def test_every_row_of_an_approximate_nash_says_by_how_much(cli):
    learner = "tests.sweeps.learners:noisy"
    arguments = "--scenario", "default,bursty", "--seeds", 1, "--steps", 100, "--json"
    printed = cli("benchmark", "--learner", learner, *arguments)
    notes = {
        row["scenario"]: row["note"]
        for row in printed["rows"] + printed["overall"]
        if row["learner"] == "nash"
    }
    worst = ds.exploitability(NashPolicy("bursty"), "bursty").worst
    assert notes["default"] == ""
    assert f"exploitability {worst:.3g}" in notes["bursty"]
    assert f"on 1 scenario(s): exploitability up to {worst / 4**2:.2g} " in notes["all"]


def test_names_stay_text_in_markdown_and_latex(folder):
    from markdown_it import MarkdownIt

    html = MarkdownIt().enable("table").render((folder / "table.md").read_text("utf-8"))
    assert r"<td>=_&lt;marquee&gt;$\bad{$ | 50% &amp; co 学</td>" in html
    latex = (folder / "table.tex").read_text("utf-8")
    assert (
        r"=\_\textless{}marquee\textgreater{}\$\textbackslash{}bad\{\$ \textbar{} 50\% \& co"
        in latex
    )
    assert "../../{[}escape{]} &" in latex


def test_the_page_in_a_browser(folder):
    text = look_at(folder / "report.html")
    for expected in LEARNER, SCENARIO, "Ranking over all scenarios", "15.047 %", "entropy":
        assert expected in text
