"""The examples learn. Those that need other libraries are in tests/integrations."""

import ast
import re

import pytest

from tests.support import ROOT, printed_gap, run_example

pytestmark = pytest.mark.slow


def test_a_torch_actor_is_scored_through_as_policy():
    assert 0 < printed_gap(run_example("torch_actor")) < 0.01  # never deferring has 0.15


def test_the_single_file_ppo_is_scored_with_its_noise_and_without():
    output = run_example("single_file_ppo")
    noisy, mean = map(float, re.findall(r"gap (\S+)%", output))
    figures = [ast.literal_eval(line) for line in output.splitlines() if line.startswith("{")]
    assert len(figures) == 5 and figures[-1]["value_error"] < figures[0]["value_error"] / 3
    assert all(0 < each["advantage_correlation"] < 1 for each in figures)
    assert all("gradient_cosine" in each for each in figures)
    assert 0 < mean < noisy < 15 and mean < 1  # in per cent, where never deferring has 15


def test_importance_sampling_finds_the_true_value_and_the_bare_episodes_do_not(cli, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", "store")
    cli("dataset", "never", "--noise", 0.4, "--episodes", 1_000)
    found = re.findall(r"\d+\.\d+", run_example("off_policy_estimate"))
    truth, estimate, margin, bare, bare_margin = map(float, found)
    assert abs(estimate - truth) < 1.5 * margin and bare - truth > 3 * bare_margin


def test_selfish_learners_approach_nash_and_not_the_optimum():
    output = run_example("selfish_learners")
    first, *_, last = map(float, re.findall(r"exploitability (\S+)", output))
    assert last < first / 1_000
    learned, nash = map(float, re.findall(r"gap (\S+)%", output))
    assert learned == pytest.approx(nash, rel=0.2)


def test_a_clone_of_the_optimum_is_near_it(cli, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", "store")
    cli("dataset", "optimal", "--noise", 0.1)
    assert 0 <= printed_gap(run_example("clone_dataset")) < 0.0005


def test_the_sweep_file(cli, without_figures):
    cli("benchmark", ROOT / "examples/sweep.toml", "--seeds", 1, "--steps", 20_000, "--out", "out")
    rows = {
        (row["scenario"], row["learner"]): row for row in cli("report", "out", "--json")["rows"]
    }
    for scenario in "default", "patient":
        assert rows[scenario, "least squares"]["saving"] > 0.9
        assert rows[scenario, "short-sighted ppo"]["runs"] == 1
