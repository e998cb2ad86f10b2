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


@pytest.fixture(scope="module", params=["wheel", "git"])
def command(bin_folder, request):
    pip, target = bin_folder / "pip", f"git+{ROOT.as_uri()}"
    if request.param == "wheel":
        run(pip, "wheel", "--no-deps", "--wheel-dir", bin_folder.parent, ROOT)
        (target,) = bin_folder.parent.glob("*.whl")
    run(pip, "uninstall", "--yes", "deferred-service")
    run(pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", target)
    return bin_folder / "deferred-service"


def test_train_runs(command):
    printed = json.loads(run(command, "train", "--steps", 600_000, "--json").stdout)
    assert 0 < printed["gap"] < 0.02
    assert Path(printed["out"], "policy.png").is_file()


def test_what_needs_an_extra_names_it_and_the_rest_works(command):
    assert "[tensorboard]" in run(command, "train", "--tensorboard", status=2).stderr
    assert "[offline]" in run(command, "dataset", status=2).stderr
    assert "[cluster]" in run(command, "benchmark", "--scheduler", "127.0.0.1:1", status=2).stderr
    python = command.with_name("python")
    assert "[game]" in run(python, "-c", "import deferred_service.envs.game", status=1).stderr
    assert "[jax]" in run(python, "-c", "import deferred_service.envs.jax", status=1).stderr
    assert not Path("runs").exists()

    run(command, "benchmark", "--learner", "sac", "--seeds", 1, "--steps", 4_000, "--out", "sweep")
    run(command, "replay", ROOT / "examples/made_up_charges.csv", "--out", "replay")
    run(command, "paper", "--out", "paper")
    for file in "sweep/report.html", "replay/report.html", "paper/numbers.csv":
        assert Path(file).stat().st_size
    frame = "gym.make('deferred_service:DeferredService-v0', render_mode='rgb_array')"
    run(python, "-c", f"import gymnasium as gym; env = {frame}; env.reset(); env.render().shape")
