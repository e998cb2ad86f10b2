"""The card, its files, and several folders side by side. They start from the stored sample."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.browser import look_at
from tests.support import DATA

NASTY = r"<marquee>$x_1$ & \end{document} 100%"


def sample(folder="mine", old="", new=""):
    """Copy the stored grade, with a text replaced in all its JSON."""
    shutil.copytree(DATA / "grade-format-1", folder)
    for path in Path(folder).rglob("*.json"):
        path.write_text(path.read_text().replace(old, new))
    return folder


def renamed(folder, name):
    from deferred_service.runs import slug

    sample(folder, '"sample"', json.dumps(name))
    for run in Path(folder, "runs").glob("sample--*"):
        run.rename(run.with_name(run.name.replace("sample", slug(name))))
    return folder


@pytest.fixture
def without_files(monkeypatch):
    monkeypatch.setattr("deferred_service.suite.card_files", lambda cards: {})


def test_a_stored_grade_opens_whole(cli, without_files):
    command, function = cli("report", sample(), "--json")["cards"]
    assert (command["learner"], command["seeds"], command["steps"]) == ("sample", [0, 1], 2_000)
    assert command["description"] == "python even.py '{env}' '{steps}'"
    assert [each["gap"] for each in command["tasks"]] == pytest.approx(
        [0.14837, 0.14837, 0.06956, 0.08258], abs=1e-5
    )
    assert function["tasks"][0]["gap_without_noise"] == pytest.approx(0.00666, abs=2e-4)
    assert function["skills"]["size"] is None and "too wide" in cli.errors


def test_stored_format_2_opens_with_the_numbers_of_format_1(cli, without_files):
    old, _ = cli("report", sample(), "--json")["cards"]
    (new,) = cli("report", DATA / "grade-format-2", "--out", "report", "--json")["cards"]
    assert new["tasks"][0]["gap"] == pytest.approx(old["tasks"][0]["gap"], rel=1e-9)


def test_a_stored_file_without_its_version_is_refused(cli):
    path = Path(shutil.copytree(DATA / "grade-format-2", "mine"), "grade.json")
    path.write_text(path.read_text().replace('"format"', '"x"'))
    assert "the entry 'format' is missing" in cli("report", "mine", status=2)


def test_the_terminal_shows_each_skill_beside_the_baselines(cli, without_files):
    out = cli("report", sample(), "--learner", "sample")
    assert re.search(r"skill +sample +stock PPO +stock A2C +tuned PPO +tuned SAC +tuned TD3", out)
    assert re.search(r"basics( +\d+\.\d \(\d+–\d+\)){6}", out)
    partial = "Not the full protocol", "no overall score", "not like for like"
    for words in "sampled", "without centred rewards", "gap that scores 0", *partial:
        assert words in out


def test_folders_stand_side_by_side_with_a_choice_of_learners(cli, without_files):
    def shown(*choice):
        return [each["learner"] for each in cli("report", "a", "b", *choice, "--json")["cards"]]

    sample("a"), renamed("b", "other")
    assert shown() == ["sample", "a/mine:learn", "other", "b/mine:learn"]
    assert shown("--learner", "other,b/mine:learn") == ["other", "b/mine:learn"]
    assert shown("--learner", "mine:learn") == ["a/mine:learn", "b/mine:learn"]
    assert "sample" in cli("report", "a", "b", "--learner", "nobody", status=2)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("2000", "3000", "has the steps 2000"),
        ('"protocol": 1', '"protocol": 2', "protocol 2"),
        ('"format": 1', '"format": 99', "upgrade"),
    ],
)
def test_other_protocols_are_not_ranked(cli, old, new, said):
    assert said in cli("report", sample("a"), sample("b", old, new), status=2)


@pytest.mark.parametrize(("left_out", "said"), [(1, "has the seeds"), ("basic", "has the tasks")])
def test_other_seeds_or_tasks_are_not_ranked(cli, left_out, said):
    path = Path(sample("b"), "grade.json")
    plan = json.loads(path.read_text())
    path.write_text(json.dumps(plan | {"runs": [r for r in plan["runs"] if left_out not in r]}))
    assert said in cli("report", sample("a"), "b", status=2)


def test_grades_and_sweeps_do_not_mix(cli):
    shutil.copytree(DATA / "sweep-format-4", "sweep")
    assert "only beside other grades" in cli("report", sample(), "sweep", status=2)
    assert "has no grade.json" in cli("grade", "--out", "sweep", "--", "true", status=2)
    assert "has no sweep.json" in cli("benchmark", "--learner", "ppo", "--out", "mine", status=2)


def test_sweeps_stand_side_by_side(cli, without_figures):
    for name in "ab":
        shutil.copytree(DATA / "sweep-format-1", name)
    alone = {
        (r["scenario"], r["learner"]): r["gap"]
        for r in cli("report", "a", "--json")["rows"]
        if r["runs"]
    }
    first = next(iter(alone))[1]
    both = cli("report", "a", "b", "--learner", first, "--json")
    found = {(row["scenario"], row["learner"]): row["gap"] for row in both["rows"] if row["runs"]}
    assert found == {
        (s, f"{at}/{n}"): gap for (s, n), gap in alone.items() if n == first for at in "ab"
    }
    assert Path(both["out"]).parent.name == "runs"


def test_sweeps_of_other_scenarios_or_budgets_are_not_ranked(cli):
    shutil.copytree(DATA / "sweep-format-1", "a")
    plan = json.loads(Path("a/sweep.json").read_text())
    Path("a/sweep.json").write_text(json.dumps(plan := plan | {"steps": 100}))
    Path("b").mkdir()
    Path("b/sweep.json").write_text(json.dumps(plan | {"steps": 200}))
    assert "different steps" in cli("report", "a", "b", status=2)
    other = {name: each | {"d": 7} for name, each in plan["scenarios"].items()}
    Path("b/sweep.json").write_text(json.dumps(plan | {"scenarios": other}))
    assert "is not the same" in cli("report", "a", "b", status=2)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([], "either --learner or a command"),
        (["--task", "basics", "--", "true"], "basic"),
        (["--skill", "speed", "--", "true"], "memory"),
        (["--steps", 10, "--", "true"], "1,000"),
        (["--seeds", "1,1", "--", "true"], "twice"),
        (["--name", "a\nb", "--", "true"], "one line"),
        (["--set", "a=1", "--", "true"], "its own options"),
        (["--learner", "ppo", "--set", "center_rewards=true"], "cannot be set in a grade"),
        (["--learner", "ppo", "--set", "gama=1"], "gamma"),
        (["python", "mine.py", "--lr", 3], "goes after --"),
        (["--", "no-such-program"], "no such program"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, arguments, said):
    assert said in cli("grade", *arguments, status=2)
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_the_page_the_arrays_and_the_appendix(cli):
    card, _ = cli("report", renamed("mine", NASTY), "--json")["cards"]
    scores = dict(np.load("mine/scores.npz"))
    assert scores[NASTY].shape == (2, 4) and scores["tuned SAC"].shape == (5, 4)
    assert scores[NASTY].mean(axis=0) == pytest.approx([each["score"] for each in card["tasks"]])
    assert {each.stem for each in Path("mine/figures").iterdir()} == {"radar", "profile", "waits"}
    cli("report", "mine")
    assert not Path("mine/replaced").exists()
    text = look_at("mine/report.html")
    assert NASTY in text and "too wide" in text
    assert len(re.findall("score (well below that on basics )?means", text)) == 3
    if not shutil.which("pdflatex"):
        pytest.skip("there is no pdflatex")
    Path("mine/article.tex").write_text(
        r"\documentclass{article}\begin{document}\input{appendix}\end{document}"
    )
    for source in "appendix.tex", "article.tex":
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", source]
        done = subprocess.run(command, cwd="mine", capture_output=True, text=True, errors="replace")
        assert "(1 page" in done.stdout, done.stdout
