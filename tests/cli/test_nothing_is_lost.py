"""Commands beside a user's files, a full disk, signals and odd encodings."""

import os
import shutil
import signal
from pathlib import Path

import psutil
import pytest

from deferred_service._support import locked
from tests.support import DATA, ROOT, capped, finish, start, wait_for

SWEEP = DATA / "sweep-format-2"
LOG = ROOT / "examples/made_up_charges.csv"
ENDLESS = "dataset", "never", "--episodes", 10**6, "--out", "store"


@pytest.mark.thorough
@pytest.mark.parametrize(
    "command",
    [
        ["paper", "--overwrite"],
        ["replay", LOG, "--overwrite"],
        ["report", SWEEP],
        ["doctor", "--learner", "ppo"],
    ],
)
def test_a_folder_in_use_is_refused(cli, command):
    Path("out").mkdir()
    with locked(Path("out")):
        assert "out is in use by another command" in cli(*command, "--out", "out", status=2)
    assert not list(Path("out").iterdir())


@pytest.mark.slow
def test_a_report_replaces_only_what_a_report_left(cli):
    Path("paper").mkdir()
    Path("paper/table.tex").write_text("mine")
    assert "table.tex in paper" in cli("report", SWEEP, "--out", "paper", status=2)
    assert [each.read_text() for each in Path("paper").iterdir()] == ["mine"]
    cli("report", SWEEP, "--out", "paper", "--overwrite")
    Path("paper/figures/mine.pdf").write_text("mine")
    cli("report", DATA / "sweep-format-4", "--out", "paper")
    figures = {each.name.split("--")[0] for each in Path("paper/figures").iterdir()}
    assert figures == {"mine.pdf", "default"}
    Path("paper/compact.tex").write_text("edited")
    assert "compact.tex in paper" in cli("report", SWEEP, "--out", "paper", status=2)


@pytest.mark.thorough
def test_in_a_sweeps_own_folder_an_edited_file_is_set_aside(cli):
    shutil.copytree(SWEEP, "sweep")
    Path("sweep/table.tex").write_text("mine")
    cli("report", "sweep")
    assert "warning: table.tex changed since the last report" in cli.errors
    assert [each.read_text() for each in Path("sweep/replaced").rglob("*.tex")] == ["mine"]


@pytest.mark.thorough
def test_a_report_whose_page_lists_no_files_is_not_replaced(cli):
    old = {"report.html": "<footer>Written by deferred-service 0.1.0", "table.csv": "old"}
    Path("paper").mkdir()
    for name, text in old.items():
        Path("paper", name).write_text(text)
    assert "table.csv" in cli("report", SWEEP, "--out", "paper", status=2)
    assert {each.name: each.read_text() for each in Path("paper").iterdir()} == old


@pytest.mark.parametrize("name", ["out/schedule.csv", "out/../out/schedule.csv", "link.csv"])
def test_replay_never_replaces_its_log(cli, name):
    Path("out").mkdir()
    shutil.copy(LOG, "out/schedule.csv")
    Path("link.csv").symlink_to("out/schedule.csv")
    assert "would replace the log" in cli("replay", name, "--out", "out", "--overwrite", status=2)
    assert Path(name).read_bytes() == LOG.read_bytes()


@pytest.mark.slow
def test_a_dataset_on_a_full_disk_is_an_error_that_leaves_nothing():
    status, errors = finish(start(*ENDLESS, before=capped("FSIZE", 500_000)))
    assert (status, errors.count("\n")) == (2, 1) and "File too large" in errors
    assert not list(Path("store").iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_dataset_that_is_stopped_leaves_no_draft(cli, ending):
    process = start(*ENDLESS)
    wait_for(lambda: list(Path("store").rglob("*.hdf5")))
    assert "being written by another command" in cli(*ENDLESS, status=2)
    process.send_signal(ending)
    assert finish(process) == (-ending if ending == signal.SIGKILL else 128 + ending, "")
    assert not list(Path("store").iterdir())


@pytest.mark.slow
def test_the_next_command_clears_a_draft_that_nobody_was_left_to(cli):
    process = start(*ENDLESS)
    wait_for(lambda: list(Path("store").rglob("*.hdf5")))
    process.send_signal(signal.SIGSTOP)
    for each in *psutil.Process(process.pid).children(), process:
        each.kill()
    finish(process)
    assert list(Path("store").iterdir())
    cli("dataset", "never", "--episodes", 1, "--out", "store")
    assert [each.name for each in Path("store").iterdir()] == ["deferred-service"]


@pytest.mark.slow
def test_undecodable_names_and_messages_block_no_report(cli):
    odd = os.fsdecode(b"caf\xe9")
    shutil.copy(LOG, f"{odd}.csv")
    cli("replay", f"{odd}.csv", "--out", odd)
    assert r"caf\udce9.csv" in Path(odd, "report.html").read_text()
    shutil.copy(DATA / "scenario-format-1.toml", f"{odd}.toml")
    learners = "tests.sweeps.learners:garbled,tests.sweeps.learners:noisy"
    options = "--scenario", f"{odd}.toml", "--seeds", 1, "--steps", 9, "--out", f"{odd}/sweep"
    assert r"caf\udce9" in cli("benchmark", "--learner", learners, *options, status=1)
    assert r"no such file: caf\udce9" in Path(odd, "sweep/report.html").read_text()


@pytest.mark.slow
def test_a_console_that_is_not_utf_8():
    process = start("paper", env=os.environ | {"PYTHONIOENCODING": "cp932"}, encoding="cp932")
    printed, errors = process.communicate(timeout=240)
    assert (process.returncode, errors) == (0, "")
    assert "agrees" in printed and "\\u" not in printed
