"""The examples learn. Those that need other libraries are in tests/integrations."""

import re

import pytest

from tests.support import ROOT, printed_gap, run_example

pytestmark = pytest.mark.slow


def test_a_torch_actor_is_scored_through_as_policy():
    assert 0 < printed_gap(run_example("torch_actor")) < 0.01  # never deferring has 0.15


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


def test_the_sweep_file(cli):
    cli("benchmark", ROOT / "examples/sweep.toml", "--seeds", 1, "--steps", 50_000, "--out", "out")
    rows = {
        (row["scenario"], row["learner"]): row for row in cli("report", "out", "--json")["rows"]
    }
    for scenario in "default", "patient":
        assert rows[scenario, "least squares"]["saving"] > 0.9
        assert rows[scenario, "short-sighted ppo"]["runs"] == 1
