"""File systems of clusters on which `flock` fails."""

import errno
import os
from pathlib import Path

import pytest

import deferred_service as ds
from deferred_service._support import locked
from tests.support import DATA, ROOT

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.usefixtures("without_figures")


def refuse_locks(monkeypatch, number=errno.ENOLCK):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524])
def test_a_folder_is_used_with_a_warning_whatever_a_dead_host_left(monkeypatch, number):
    refuse_locks(monkeypatch, number)
    Path("out").mkdir()
    Path("out/.deferred-service.lock").write_text("4242\nanother-host\n")
    draft = Path(f"out/.{'0' * 32}.tmp")
    draft.write_text("another command may be writing this")
    with pytest.warns(UserWarning, match="cannot lock out, .*going on"), locked(Path("out")):
        pass
    assert list(Path("out").iterdir()) == [draft]


@pytest.mark.thorough
@pytest.mark.parametrize(
    "command",
    [
        ["train", "--steps", 1],
        ["report", DATA / "sweep-format-2"],
        ["replay", ROOT / "examples/made_up_charges.csv"],
        ["dataset", "never", "--episodes", 1],
    ],
)
def test_commands_go_on(cli, monkeypatch, command):
    refuse_locks(monkeypatch)
    other = Path(f"out/.draft-{'0' * 12}-{'0' * 12}")
    if command[0] == "dataset":
        other.mkdir(parents=True)
    cli(*command, "--out", "out")
    assert "warning: cannot lock out" in cli.errors and list(Path("out").iterdir())
    assert other.exists() == (command[0] == "dataset")  # its command may be alive


@pytest.mark.thorough
def test_a_reference_is_trained_and_kept(monkeypatch, cache_folder):
    refuse_locks(monkeypatch)
    with pytest.warns(UserWarning, match="cannot lock .*references"):
        assert ds.solve(ds.Scenario(psi=7, p=0, max_wait=2)).cost == 0
    assert list(cache_folder.rglob("*.npz"))
