"""The package as users get it: installed without extras, and run outside the checkout."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

PINNED = "--constraint", ROOT / "constraints.txt"


def run(*command, status=0):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    (built,) = folder.glob("*.whl")
    return built


def installed(wheel, folder):
    """Install into a new environment, with the uv of `make test-install`. Return our command."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    run("uv", "pip", "install", "--python", folder, *PINNED, wheel)
    return folder / "bin/deferred-service"


@pytest.fixture(scope="module")
def command(wheel, tmp_path_factory):
    return installed(wheel, tmp_path_factory.mktemp("plain"))


def test_pip_installs_the_same_files_from_a_git_url(wheel, tmp_path):
    """So what the other tests find holds for that too."""
    command = installed(wheel, tmp_path)
    (package,) = tmp_path.glob("lib/*/site-packages/deferred_service")
    from_wheel = set(package.rglob("*"))
    pip = sys.executable, "-m", "pip", "--python", command.with_name("python")
    run(*pip, "uninstall", "--yes", "deferred-service")
    assert not package.exists()
    run(*pip, "install", "--no-compile", *PINNED, f"git+{ROOT.as_uri()}")
    assert set(package.rglob("*")) == from_wheel
    assert json.loads(run(command, "evaluate", "never", "--json").stdout)["cost"] == 2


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
