"""The package as users get it: installed without extras, and run outside the checkout."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT


def run(*command, status=0):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


@pytest.fixture(scope="module")
def bin_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    run(sys.executable, "-m", "venv", folder)
    return folder / "bin"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_train_runs(bin_folder, source):
    pip, target = bin_folder / "pip", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(pip, "wheel", "--no-deps", "--wheel-dir", ".", ROOT)
        (target,) = Path().glob("*.whl")
    run(pip, "uninstall", "--yes", "deferred-service")
    run(pip, "install", "--constraint", ROOT / "constraints.txt", target)
    command = bin_folder / "deferred-service"
    printed = json.loads(run(command, "train", "--steps", 600_000, "--json").stdout)
    assert 0 < printed["gap"] < 0.02
    assert Path(printed["out"], "policy.png").is_file()
    assert "[tensorboard]" in run(command, "train", "--tensorboard", status=2).stderr
