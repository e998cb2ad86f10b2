"""A sweep's tables say which scores are sampled and which scenarios are changed."""

import csv
from pathlib import Path

import numpy as np
import pytest

import deferred_service as ds
from deferred_service.evaluation import method_for
from deferred_service.model import label_of
from tests.sweeps.learners import Remembering
from tests.sweeps.sweeps import stamps, sweep

pytestmark = pytest.mark.usefixtures("without_figures")


def exact_twin(scenario):
    return ds.evaluate(lambda o: np.where(o[:, 0] > 0, 0.125, 0.5), scenario).gap


@pytest.mark.parametrize("scenario", ["default", "bursty"])
def test_a_policy_with_memory_is_sampled_within_its_bounds(scenario):
    found = method_for(scenario).score(Remembering())
    low, high = found.gap_bounds
    assert low < exact_twin(scenario) < high < low + 0.05 * found.gap
    assert found.method == "rollout" and "sampled" in found.note


@pytest.mark.slow
def test_a_recurrent_learner_is_scored_and_marked_beside_an_exact_one(cli):
    printed = cli(*sweep("learners:recurrent,learners:noisy", seeds=1))
    rows = {row["learner"]: row for row in printed["rows"]}
    low, high = rows["learners:recurrent"]["gap_bounds"]
    assert low < exact_twin("default") < high and "sampled" in rows["learners:recurrent"]["note"]
    assert [name for name in rows if rows[name]["method"] != "exact"] == ["learners:recurrent"]
    assert {each["method"] for each in printed["comparisons"]} == {"rollout"}
    for name in "table.md", "table.tex", "compact.tex", "report.html":
        text = Path("sweep", name).read_text()
        assert "has no exact score" in text and "against a reference" not in text


@pytest.mark.parametrize(
    ("name", "changes", "label"),
    [
        ("default", {}, "default"),
        ("default", {"d": 1.0000001}, "default (d=1.0000001)"),
        ("default", {"psi": [1, 2], "p": [0.1, 0.2]}, "default (psi=1,2 p=0.1,0.2)"),
        ("default", {"psi": range(1, 6), "p": [0.1] * 5}, "default (other psi other p)"),
        ("wait-4", {"d": 0.05, "max_wait": 2}, "wait-4 (max_wait=2)"),
        ("mine", {"d": 5}, "mine"),
    ],
)
def test_the_label_of_a_built_in_name_has_what_differs(name, changes, label):
    assert label_of(name, ds.Scenario(**changes)) == label


@pytest.mark.slow
def test_a_changed_scenario_does_not_pass_for_the_built_in_one(cli):
    ds.save_scenario(ds.Scenario(p=0.25), "busy.toml")
    Path("plan.toml").write_text('scenarios = [{name = "default", d = 5}, "busy.toml"]')
    command = *sweep("learners:noisy", seeds=1), "plan.toml"
    assert {row["scenario"] for row in cli(*command)["rows"]} == {"default", "busy"}
    labels = {"default (d=5)", "busy (p=0.25)"}
    for name in "table", "curves", "efficiency":
        rows = csv.DictReader(Path(f"sweep/{name}.csv").read_text().splitlines())
        assert {row["scenario"] for row in rows} - {"all"} == labels
    for name in "table.md", "table.tex", "compact.tex", "efficiency.tex", "report.html":
        assert all(label in Path("sweep", name).read_text() for label in labels)
    before = stamps()
    cli(*command)
    assert stamps() == before


@pytest.mark.slow
def test_a_learners_escape_sequences_are_shown_and_not_obeyed(cli):
    cli(*sweep("learners:shouting", seeds=1), status=1)
    spelled = r"\x1b[31mred\x1b]0;title\x07\x9b"
    assert spelled in cli.errors and spelled in Path("sweep/report.html").read_text()
    assert spelled in cli("evaluate", "learners:shouting", status=2)
