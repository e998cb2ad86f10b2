import csv
from pathlib import Path

import pytest
from matplotlib.image import imread

from tests.support import ROWS, python


def test_solve(cli):
    found, row = (
        cli("solve", "--psi", "1,3", "--p", "0.2,0.7", "--d", "1", "--json"),
        ROWS["mostly-large"],
    )
    assert found["cost"] == found["optimal_cost"] == pytest.approx(row["optimal_cost"])
    assert found["baselines"]["nash"]["cost"] == pytest.approx(row["nash"]["cost"])
    assert cli("solve", "--gamma", 0.9, "--json")["gap"] == pytest.approx(0.0056, abs=1e-4)
    assert "approximate: exploitability 0.0036" in cli("solve", "--scenario", "bursty")
    assert cli("solve", "--p", 0, "--json")["efficiency_loss"] == 1


def test_train_ends_on_a_table_and_a_picture_and_evaluate_reads_the_run(cli):
    table = cli(
        "train", "--scenario", "busy", "--steps", 4096, "--set", "gamma=.9", "--out", "[red]a"
    )
    for line in "ppo", "optimal", "nash", "plug-in", "constant", "never", "run: [red]a":
        assert f"\n{line}" in table
    assert "0.067 %" in table
    assert imread("[red]a/policy.png").std() > 0.05
    found = cli("evaluate", "[red]a", "--json")
    assert found["optimal_cost"] == pytest.approx(ROWS["busy"]["optimal_cost"])
    assert f"{found['gap'] * 100:.3f} %" in table
    assert "\n[red]a " in cli("evaluate", "[red]a", "--scenario", "default")
    assert "not empty" in cli("train", "--out", "[red]a", status=2)


def test_evaluate_baselines_and_functions(cli):
    assert cli("evaluate", "never", "--json")["cost"] == pytest.approx(2)
    assert 0 < cli("evaluate", "plug-in", "--json")["gap"] < 2e-4
    sampled = cli("evaluate", "adaptive", "--slots", 500, "--json")
    assert sampled["method"] == "rollout" and 0 < sampled["gap"] < 0.01
    Path("chatty.py").write_text("print('hello')\ndef half(o):\n    return 0 * o[:, 0] + 0.5\n")
    found = cli("evaluate", "chatty:half", "--scenario", "bursty", "--json")
    assert found["cost"] == pytest.approx(ROWS["bursty"]["defer_half_cost"])


NOISY = """
import numpy as np
from scipy import stats

class Model:
    def predict(self, seen, state=None, episode_start=None, deterministic=False):
        return np.full(len(seen), 0.25) if deterministic else np.random.random(len(seen)), None

model = Model()
uniform = lambda seen: stats.uniform()
"""


@pytest.mark.thorough
def test_evaluate_shows_the_noise_of_any_model_or_says_how_to(cli):
    Path("noisy.py").write_text(NOISY)
    exact = cli("evaluate", "noisy:uniform", "--json")
    assert exact["cost"] == exact["cost_with_noise"] == pytest.approx(2.5)
    assert exact["note"] == "with its noise"
    plain = cli("evaluate", "noisy:model", "--slots", 2_000, "--json")
    noisy = cli("evaluate", "noisy:model", "--slots", 2_000, "--stochastic", "--json")
    assert plain["cost"] == pytest.approx(1.75, rel=1e-3)
    assert plain["gap_with_noise"] == noisy["gap"] == pytest.approx(exact["gap"], rel=0.05)
    assert noisy["note"] == "sampled: 10 runs of 2,000 slots, with its noise"
    assert "--slots N" in cli("evaluate", "noisy:model")
    assert "--slots N" in cli("evaluate", "noisy:model", "--stochastic", status=2)
    assert cli("evaluate", "never", "--slots", 9, "--json")["gap_with_noise"] is None
    assert "noise" not in cli("evaluate", "never", "--slots", 9, "--stochastic")


@pytest.mark.thorough
@pytest.mark.parametrize("algo", ["ppo", "td3"])
def test_train_and_evaluate_show_the_gap_with_the_noise_of_training(cli, algo):
    trained = cli("train", "--algo", algo, "--steps", 2_048, "--out", "run", "--json")
    noisy = cli("evaluate", "run", "--stochastic", "--json")
    assert trained["gap_with_noise"] == noisy["gap"] != trained["gap"]
    sampled = cli("evaluate", "run", "--stochastic", "--slots", 1_000, "--json")
    assert sampled["gap"] == pytest.approx(noisy["gap"], rel=0.1)
    assert f"{100 * noisy['gap']:.3f} %" in cli("evaluate", "run").split("with its noise")[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve --p 1.5", "got 1.5"),
        ("solve --psi one", "--psi takes numbers separated by commas, got 'one'"),
        ("solve --d x", "'x'"),
        ("solve --scenario nowhere.toml", "'nowhere.toml'"),
        ("solve --scenario busy --d 2", "not both"),
        ("solve --colour", "--colour"),
        ("sovle", "sovle"),
        ("train --set device=gpu", "device must be cpu, cuda"),
        ("train --set device=cuda:99", "no device 'cuda:99'"),
        ("train --set gamma", "key=value"),
        ("train --resume nowhere", "run.json: no such file"),
        ("train --resume nowhere --seed 1", "leave out seed"),
        ("evaluate best", "one of: optimal, nash"),
        ("evaluate nowhere:f", "No module named 'nowhere'"),
        ("evaluate math:pi", "a policy is an object with predict"),
        ("evaluate math:sqrt", "TypeError"),
        ("solve --psi 1,3", "give p too"),
        ("evaluate nash --psi 1,3", "give p too"),
        ("evaluate adaptive --scenario bursty", "one phase"),
    ],
)
def test_bad_input_is_one_line(cli, arguments, message):
    assert message in cli(*arguments.split(), status=2)


@pytest.mark.thorough
def test_paper(cli):
    files = cli("paper", "--out", "paper", "--json")["files"]
    pictures = [imread(Path("paper", name)) for name in files if name.endswith(".png")]
    assert len(pictures) == 6 and all(picture.std() > 0.05 for picture in pictures)
    rows = {
        row["quantity"]: row
        for row in csv.DictReader(Path("paper/numbers.csv").read_text().splitlines())
    }
    wrong = {
        name: (float(row["paper"]), float(row["ours"]))
        for name, row in rows.items()
        if row["agrees"] == "False"
    }
    assert wrong == {
        "slope, p=0.5": pytest.approx((0.586, 0.354), abs=5e-4),
        "gap of its policy, p=0.5": pytest.approx((0.0067, 0), abs=5e-5),
        "Nash fixed point, p=0.85": pytest.approx((0.62, 0.5749), abs=5e-5),
    }


def test_the_import_and_the_help_stay_light():
    code = """
import sys
import deferred_service
from deferred_service.cli import main
main(["--help"])
print([name for name in ("torch", "scipy", "pandas", "matplotlib") if name in sys.modules])
"""
    assert python(code).endswith("[]\n")


@pytest.mark.thorough
def test_options_change_a_runs_own_scenario(cli):
    cli("train", "--scenario", "busy", "--steps", 2_048, "--out", "run", "--json")
    scenario = cli("evaluate", "run", "--d", 3, "--json")["scenario"]
    assert (scenario["p"], scenario["d"]) == ([[0.85]], 3)
    assert "is a file" in cli("evaluate", "run/weights.npz", status=2)


def test_a_policy_for_one_observation_is_told_of_batches(cli):
    Path("scalar.py").write_text("def policy(o):\n    return 0.3 if o[0] < 1 else 0.0\n")
    assert "scalar.py, line 2) A policy gets a batch" in cli("evaluate", "scalar:policy", status=2)
    assert "module:function" in cli("evaluate", "scalar.py", status=2)
