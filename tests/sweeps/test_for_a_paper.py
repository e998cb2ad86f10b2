"""Sample efficiency, comparisons, PDFs and LaTeX, from a sweep whose curves are known."""

import csv
import os
import re
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import deferred_service as ds
from deferred_service.pages import figures as drawing
from tests.support import finish, start

OPTIMUM = 1.73841681
ODD = r"fast_50% & $\bad{ #1 [x]"
# A constant fraction f costs 2 - 2f + 4f² on the default scenario.
LEARNER = """
import deferred_service as ds

def learn(task):
    env = task.make_env()
    env.reset()
    for fraction in task.settings["fractions"]:
        for _ in range(10 * (1 + task.seed)):
            env.step([0.0])
        task.record(lambda o: 0 * o[:, 0] + fraction)
    if task.settings["solves"]:
        env.step([0.0])
        return ds.solve(env.unwrapped.scenario).policy
    return lambda o: 0 * o[:, 0] + fraction
"""
SWEEP = f"""
scenarios = ["default", {{name = "50% $busy_", p = 0.9}}]
learners = [
    {{name = '{ODD}', function = "known:learn", set = {{fractions = [0.5, 0.25], solves = true}}}},
    {{name = "slow", function = "known:learn", set = {{fractions = [1,0.5,0.25], solves = false}}}},
    {{name = "mute", function = "known:learn", set = {{fractions = [0.25], solves = false}}}},
]
"""


def gap(fraction):
    return (2 - 2 * fraction + 4 * fraction**2) / OPTIMUM - 1


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("known")
    (home / "known.py").write_text(LEARNER)
    (home / "sweep.toml").write_text(SWEEP)
    status, errors = finish(start("benchmark", "sweep.toml", "--out", "out", cwd=home))
    assert status == 0, errors
    return home / "out"


def rows(folder, name, **wanted):
    every = csv.DictReader((folder / name).read_text().splitlines())
    return [row for row in every if wanted.items() <= row.items()]


@pytest.mark.slow
def test_steps_to_a_gap_and_the_mean_gap(folder):
    fast, slow, mute = rows(folder, "efficiency.csv", scenario="default")
    # Seed s records every 10(s + 1) steps, and the middle three of five are 20, 30 and 40.
    assert [float(row["steps_to_1_percent"]) for row in (fast, slow, mute)] == [60, 90, 30]
    assert 30 <= float(slow["steps_to_1_percent_low"]) < 90 < float(slow["steps_to_1_percent_high"])
    assert (fast["steps_to_0_1_percent"], fast["runs_to_0_1_percent"]) == ("61.0", "5")
    assert (slow["steps_to_0_1_percent"], slow["runs_to_0_1_percent"]) == ("", "0")
    mean = (gap(0) / 2 + gap(1) + gap(0.5) + gap(0.25) / 2) / 3
    assert float(slow["mean_gap"]) == pytest.approx(mean, rel=1e-5)
    assert mute["mean_gap"] == "" and "too few checkpoints" in (folder / "report.html").read_text()


@pytest.mark.slow
def test_who_beats_whom_and_the_curves(folder):
    found = {
        (row["learner"], row["other"]): float(row["probability"])
        for row in rows(folder, "comparisons.csv", scenario="all")
    }
    assert (found[ODD, "slow"], found["slow", ODD], found["slow", "mute"]) == (1, 0, 0.5)
    curve = rows(folder, "curves.csv", learner="slow", scenario="default", seed="1")
    assert [(row["steps"], row["method"]) for row in curve] == [
        (n, "exact") for n in ("20", "40", "60")
    ]
    assert [float(row["gap"]) for row in curve] == pytest.approx(
        [gap(1), gap(0.5), gap(0.25)], rel=1e-5
    )


@pytest.mark.slow
def test_each_figure_of_the_page_is_a_pdf_one_column_wide(folder):
    pdfs = [each.read_bytes() for each in folder.glob("figures/*.pdf")]
    assert len(pdfs) == (folder / "report.html").read_text().count("<img") + 2  # curves come apart
    assert {re.search(rb"/MediaBox \[ 0 0 (\S+)", each)[1] for each in pdfs} == {b"234"}  # points
    assert not any(b"/Type3" in each for each in pdfs)


@pytest.mark.slow
def test_the_compact_table_has_the_gaps(folder):
    (line,) = re.findall(r"^slow & .*", (folder / "compact.tex").read_text(), re.M)
    wanted = [100 * float(row["gap"]) for row in rows(folder, "table.csv", learner="slow")]
    assert list(map(float, re.findall(r"\}\$([\d.]+)\$", line))) == pytest.approx(wanted, abs=0.05)
    assert "$0.666$" in line


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("pdflatex") or os.environ.get("REQUIRE_LATEX")),
    reason="LaTeX is not installed",
)
def test_the_tables_and_figures_compile(folder):
    parts = [rf"\input{{{each}}}" for each in folder.glob("*.tex")]
    parts += [rf"\includegraphics{{{each}}}" for each in folder.glob("figures/*.pdf")]
    head = r"\documentclass{article}\usepackage{graphicx}\begin{document}"
    Path("paper.tex").write_text("\n\n".join([head, *parts, r"\end{document}"]))
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and len(parts) > 3, done.stdout[-1500:]


@pytest.mark.parametrize("ends", [(2048, 32_768), (30_000, 32_768), (128, 1.2e7), (0.011, 0.9)])
def test_tick_labels_never_overprint(ends):
    figure, (axes,) = drawing.new_figure(size=(3.25, 2))
    axes.plot(ends, [1, 2])
    axes.set_xscale("log")
    drawing.label_log_axis(axes)
    figure.draw_without_rendering()
    low, high = axes.get_xlim()
    labels = axes.get_xticklabels(which="both")
    shown = [each for each in labels if each.get_text() and low <= each.get_position()[0] <= high]
    boxes = [each.get_window_extent() for each in shown]
    assert len(boxes) >= 2 and all(one.x1 < other.x0 for one, other in pairwise(boxes))


def test_the_picture_of_a_run_names_its_scenario_and_is_no_strip(cli):
    from matplotlib.image import imread

    ds.save_scenario("bursty", "mine.toml")
    printed = cli("train", "--scenario", "mine.toml", "--steps", 1, "--out", "run")
    assert printed.startswith("ppo on mine (2 size(s), 2 phase(s)")
    height, width = np.shape(imread("run/policy.png"))[:2]
    assert width < 2 * height
