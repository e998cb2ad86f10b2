"""Every run starts from one snapshot, changes none of the user's files, and is stale with them."""

import os
import subprocess
import sys
import sysconfig
import textwrap
from functools import partial
from pathlib import Path

import pytest

from deferred_service.doctor import examine
from deferred_service.runs import code_of, find_learner
from deferred_service.suite import grade

small = partial(grade, tasks="basic", seeds=1, steps=1_000, workers=1)
PLAYS = """import sys, gymnasium as gym
env = gym.make(sys.argv[1])
env.reset()
for _ in range(1_000):
    if env.step([action])[3]:
        env.reset()
"""
# It goes on from a checkpoint beside itself, and then saves one.
RESUMES = """import pathlib
saved = pathlib.Path(__file__).with_name("model.pt")
action = -1.0 if saved.read_text() == "mine" else float("nan")
saved.write_text("overwritten")
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    (home := tmp_path.resolve() / "my project").mkdir()
    monkeypatch.chdir(home)
    Path("../alias").symlink_to(home)
    Path("src").mkdir()
    for name in "train.py", "src/module.py":
        Path(name).write_text(f"#!{sys.executable}\n{RESUMES}{PLAYS}")
        Path(name).with_name("model.pt").write_text("mine")
    Path("run.sh").write_text(f'#!/bin/sh\ncd "$(dirname "$0")"\n{sys.executable} train.py "$@"\n')
    for name in "train.py", "run.sh":
        Path(name).chmod(0o755)
    return home


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def copy_for(words, folder):
    snapshot = code_of(find_learner(words, {}), apart=True).snapshot
    return snapshot.fill(folder, apart=True)


@pytest.mark.parametrize(
    ("word", "led"),
    [
        ("{home}/train.py", "{copy}/train.py"),
        ("--out={home}/new/", "--out={copy}/new/"),
        ("{home}", "{copy}"),
        ("{above}/alias/src/module.py", "{copy}/src/module.py"),
        ("../my project/train.py", "../my project/train.py"),
        ("../alias/train.py", "{copy}/train.py"),
        ("PYTHONPATH={home}/src:/opt:{home}", "PYTHONPATH={copy}/src:/opt:{copy}"),
        ("cd '{home}' && ./run.sh", "cd '{copy}' && ./run.sh"),
        ('{{"to": ["{home}/a b"]}}', '{{"to": ["{copy}/a b"]}}'),
        ("sqlite:///{home}/study.db", "sqlite:///{copy}/study.db"),
        ("-o{home}/x", "-o{copy}/x"),
        ("--save=~/alias/x", "--save={copy}/x"),
        ("{home}s/train.py", "{home}s/train.py"),
        ("{home}/.venv/bin/python", "{home}/.venv/bin/python"),
        ("http://localhost/a", "http://localhost/a"),
    ],
)
def test_a_path_into_the_folder_leads_to_the_copy(home, tmp_path_factory, monkeypatch, word, led):
    monkeypatch.setenv("HOME", str(home.parent))
    Path(".venv").mkdir(), Path(".venv/pyvenv.cfg").touch()
    copy = copy_for(["sh"], tmp_path_factory.mktemp("run"))
    places = {"home": home, "above": home.parent, "copy": copy.of(home)}
    assert copy.word(word.format(**places)) == led.format(**places)


def test_variables_are_led_too_unless_the_folder_is_the_users_home(home, tmp_path, monkeypatch):
    monkeypatch.setenv("MODELS", str(home / "models"))
    monkeypatch.setenv("PYTHONPATH", "src")
    copy = copy_for(["sh"], tmp_path / "run")
    assert copy.variables()["MODELS"] == str(copy.of(home / "models"))
    monkeypatch.setenv("HOME", str(home))
    assert copy.variables() == {"PYTHONPATH": str(copy.of(home / "src")), "PWD": str(copy.of(home))}


def test_an_edit_after_the_job_began_reaches_no_copy(home, tmp_path):
    snapshot = code_of(find_learner(["./train.py"], {}), apart=True).snapshot
    Path("model.pt").write_text("later"), Path("new.txt").touch()
    work = snapshot.fill(tmp_path / "run", apart=True).of(home)
    assert (work / "model.pt").read_text() == "mine" and not (work / "new.txt").exists()
    assert (work / "train.py").stat().st_mtime_ns == Path("train.py").stat().st_mtime_ns
    assert os.access(work / "train.py", os.X_OK)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ["./train.py"],
        ["./run.sh"],
        [sys.executable, "{home}/train.py"],
        [sys.executable, "-m", "module"],
        ["train.py"],
    ],
)
def test_runs_share_no_file_with_each_other_or_the_user(home, words, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", "src")
    monkeypatch.setenv("PATH", f"{home}{os.pathsep}{os.environ['PATH']}")
    command, before = [*(each.format(home=home) for each in words), "{env}"], contents(home)
    assert all(run.score for run in small(command, seeds=2).runs)
    assert examine(command, "same-seeds", workers=1).verdict != "crash"
    assert contents(home) == before


@pytest.mark.slow
def test_an_editable_install_leads_to_the_copy(home):
    subprocess.check_call([sys.executable, "-m", "venv", "--without-pip", ".venv"])
    python, site = ".venv/bin/python", next(home.glob(".venv/lib/*/site-packages"))
    (site / "mine.pth").write_text(str(home / "src"))
    (site / "theirs.pth").write_text(sysconfig.get_path("purelib"))
    before = contents(home)
    assert small([python, "-m", "module", "{env}"]).runs[0].score and contents(home) == before


@pytest.mark.slow
def test_a_module_that_is_found_from_above_the_folder_leads_to_the_copy(home, monkeypatch):
    monkeypatch.chdir("src"), monkeypatch.setenv("PYTHONPATH", str(home))
    before = contents(home)
    assert small([sys.executable, "-B", "-m", "src.module", "{env}"]).runs[0].score
    assert contents(home) == before


def test_a_functions_code_includes_a_folder_on_the_path_with_any_name(home, monkeypatch):
    (late := home / "my-lib/late.py").parent.mkdir(), late.touch()
    monkeypatch.syspath_prepend(late.parent), monkeypatch.syspath_prepend(home)
    assert late in code_of(find_learner(lambda task: None, {}), apart=False).snapshot.code


def test_a_large_compiled_module_is_in_the_copy_and_large_data_is_not(home, tmp_path):
    for name in "src/fast.so", "src/data.bin":
        with Path(name).open("wb") as file:
            file.truncate(11_000_000)
    work = copy_for(["sh"], tmp_path / "run").of(home)
    assert (work / "src/fast.so").exists() and not (work / "src/data.bin").exists()


@pytest.mark.slow
def test_a_functions_settings_and_constants_lead_to_the_copy(home):
    plays = textwrap.indent(PLAYS.replace("gym.make(sys.argv[1])", "task.make_env()"), "    ")
    Path("script.py").write_text(
        "from pathlib import Path\nfrom deferred_service.suite import grade\n"
        "SAVED, action = Path(__file__).resolve().with_name('model.pt'), -1.0\n"
        "def learn(task):\n"
        f"    SAVED.write_text(''), Path(task.settings['to']).write_text('')\n{plays}"
        "to = {'to': str(Path('src/model.pt').resolve())}\n"
        "assert grade(learn, tasks='basic', seeds=1, steps=1_000, settings=to).runs[0].score"
    )
    subprocess.check_call([sys.executable, "script.py"])
    assert Path("model.pt").read_text() == Path("src/model.pt").read_text() == "mine"


@pytest.mark.slow
def test_a_named_script_counts_wherever_it_lies_and_a_log_that_it_writes_does_not(home):
    (job := home.parent / ".hidden/job.sh").parent.mkdir()
    job.write_text(f'{sys.executable} train.py "$1" > "$2"')
    Path("../train.log").touch()
    run = partial(small, ["sh", job, "{env}", "../train.log"], out="runs/a")
    assert run() == run()
    job.write_text(job.read_text() + " # edited")
    with pytest.raises(ValueError, match=r"job.sh\) since 1 run"):
        run()


@pytest.mark.slow
def test_a_graded_function_works_in_the_copy_too(home):
    plays = textwrap.indent(PLAYS.replace("gym.make(sys.argv[1])", "task.make_env()"), "    ")
    Path("mine.py").write_text(f"def learn(task):\n{textwrap.indent(RESUMES, '    ')}{plays}")
    assert all(run.score for run in small("mine:learn", seeds=2).runs)
    Path("script.py").write_text(
        f"from deferred_service.suite import grade\n{Path('mine.py').read_text()}"
        "assert grade(learn, tasks='basic', seeds=1, steps=1_000).runs[0].score"
    )
    subprocess.check_call([sys.executable, "script.py"])
    assert Path("model.pt").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "spelled", "size"),
    [
        ("found.txt", "", 0),
        ("../beside.txt", "", 0),
        ("lr=3/named.txt", "{home}/lr=3/named.txt", 0),
        ("large.txt", "large.txt", 10_000_001),
    ],
)
def test_a_result_is_stale_once_a_file_that_it_rests_on_has_changed(home, name, spelled, size):
    """A named file is read by the shell, which no hook of ours can hear."""
    read = f"open({name!r}).read()"
    if spelled:
        read = "subprocess.check_output(['head', '-c', '2', sys.argv[2]])"
    Path("train.py").write_text(f"import subprocess, sys\naction = float({read})\n{PLAYS}")
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("-1".ljust(size))
    run = partial(
        small, [sys.executable, "train.py", "{env}", spelled.format(home=home)], out="runs/a"
    )
    first = run()
    Path("model.pt").write_text("no part of the learner")
    assert run() == first and first.runs[0].score
    Path(name).write_text("-2".ljust(size))
    with pytest.raises(ValueError, match=rf"changed \(.*{Path(name).name}\) since 1 run"):
        run()
