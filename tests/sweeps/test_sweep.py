import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import deferred_service as ds
from deferred_service.agents import load_agent, train
from tests.support import DATA, wait_for
from tests.sweeps.sweeps import cluster_in, scores, stamps, sweep

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_figures")]


def start_and_catch_in_mid_run(arguments):
    """Start a sweep, and return it when one run hangs and another has finished."""
    Path("order").write_text("hang")
    command = [sys.executable, "-m", "deferred_service", *arguments]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    wait_for(lambda: Path("pid").exists() and list(Path().glob("*/runs/*/result.json")))
    return process


def test_our_learners_run_as_train_does_within_one_budget(cli):
    printed = cli(*sweep("ppo,sac", seeds=1, steps=5000), "--set", "gamma=0.9", "--tensorboard")
    rows = {row["learner"]: row for row in printed["rows"]}
    assert set(rows) == {"ppo", "sac", "optimal", "nash", "plug-in", "constant", "never"}
    assert all(
        4000 < rows[name]["steps"] <= rows[name]["budget"] == 5000 for name in ("ppo", "sac")
    )
    assert rows["ppo"]["gap_low"] is None and "fewer than 5 seeds" in rows["ppo"]["note"]
    assert rows["ppo"]["gap"] == train(steps=rows["ppo"]["steps"], settings={"gamma": 0.9}).gap
    folder = Path("sweep/runs/sac--default--seed-0")
    assert ds.evaluate(load_agent(folder), "default").gap == pytest.approx(rows["sac"]["gap"])
    assert list(folder.glob("tensorboard/events*"))
    result = json.loads((folder / "result.json").read_text())["result"]
    assert result["diagnosis"]["discount_gap"] == pytest.approx(0.0056, abs=1e-4)
    for name in "ppo", "sac":
        folder = Path(f"sweep/runs/{name}--default--seed-0")
        noisy = ds.evaluate(load_agent(folder), "default", deterministic=False)
        assert rows[name]["gap_with_noise"] == pytest.approx(noisy.gap)
        assert '"truth/gradient_cosine"' in (folder / "log.jsonl").read_text()
    assert result["versions"]["torch"].startswith("2.")


OWN_CRITIC = """
import torch
from deferred_service.envs import as_policy

class Agent(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.gamma, self.critic = 0.9, torch.nn.Linear(2, 1)

    def forward(self, seen):
        return 0 * seen[:, 0] + 0.25

def own_critic(task):
    return as_policy(Agent(), task.make_env())
"""


def test_a_diagnosis_that_fails_never_costs_the_run(cli):
    Path("mine.py").write_text(OWN_CRITIC)  # apart, or every sweep of `learners` would load torch
    printed = cli(*sweep("learners:odd_gamma,mine:own_critic", seeds=1))
    assert all(cost == pytest.approx(1.75) for cost in scores(printed).values())
    page = Path("sweep/report.html").read_text()
    assert "no diagnosis: ValueError: gamma must be" in page
    cli(*sweep("learners:odd_gamma", seeds=1, out="alone"))


def test_a_policy_that_always_has_noise_is_scored_with_it_and_says_so(cli):
    (row,) = [row for row in cli(*sweep("learners:shaky", seeds=1))["rows"] if row["runs"]]
    assert row["cost"] == pytest.approx(2.5) and row["gap_with_noise"] == row["gap"]
    assert "1 always with noise" in row["note"]


def test_steps_are_counted_and_an_overrun_and_a_collapse_are_flagged(cli):
    printed = cli(*sweep("learners:greedy_for_steps", seeds=1))
    (row,) = [row for row in printed["rows"] if row["runs"]]
    assert (row["steps"], row["overruns"], row["collapsed"]) == (603, 1, 1)
    assert "1 over budget" in Path("sweep/table.md").read_text()


def test_a_learner_whose_steps_escape_the_count_is_flagged(cli):
    Path("idle.py").write_text("def learn(task):\n    return lambda o: 0 * o[:, 0] + 0.2\n")
    cli(*sweep("idle:learn", seeds=1))
    assert "1 with no steps counted" in Path("sweep/table.md").read_text()


def test_failures_are_reported_and_retried_while_the_rest_goes_on(cli):
    printed = cli(*sweep("learners:flaky,learners:doomed,learners:forgetful", seeds=2), status=1)
    failures = {(run["learner"][9:], run["seed"]): run["failure"] for run in printed["runs"]}
    assert failures["flaky", 0] is None and failures["flaky", 1] == "RuntimeError: <b>no luck</b>"
    assert "worker died" in failures["doomed", 0] and "got None" in failures["forgetful", 1]
    assert "&lt;b&gt;no luck" in Path("sweep/report.html").read_text()
    stored = [json.loads(path.read_text()) for path in Path("sweep").rglob("result.json")]
    assert {each["result"] for each in stored if each["failure"]} == {None}
    assert {each["failure"]["cause"] for each in stored if each["failure"]} == {"error", "died"}
    Path("mended").touch()
    assert scores(cli(*sweep("learners:flaky", seeds=2)))["learners:flaky", 1] > 0


def test_a_second_call_does_only_what_is_missing_and_mixes_nothing(cli):
    cli(*sweep("learners:noisy", seeds=2))
    before = stamps()
    assert len(scores(cli(*sweep("learners:noisy", seeds=3)))) == 3
    assert before.items() < stamps().items()
    assert "--steps=300, not 400" in cli(*sweep("learners:noisy", steps=400), status=2)
    assert "other settings" in cli(*sweep("learners:flaky", steps=400), status=2)
    ds.save_scenario("busy", "default.toml")
    assert "p=[[0.5]], not" in cli(*sweep("learners:noisy"), "--scenario", "default.toml", status=2)


def test_killing_a_worker_or_the_sweep_changes_no_score(cli):
    expected = scores(cli(*sweep("learners:mortal", out="../" + Path.cwd().name + "-whole")))
    assert len(set(expected.values())) == 3
    process = start_and_catch_in_mid_run(sweep("learners:mortal"))
    worker = psutil.Process(int(Path("pid").read_text()))
    process.kill()
    assert process.wait() == -signal.SIGKILL
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    assert any(row["missing"] for row in cli("report", "sweep", "--json")["rows"])
    Path("order").write_text("die")
    assert scores(cli(*sweep("learners:mortal"))) == expected
    assert not Path("order").exists()


def test_the_same_on_a_dask_cluster_that_cannot_see_our_files(cli, tmp_path_factory):
    chosen = "learners:mortal,ppo"
    with cluster_in(tmp_path_factory.mktemp("elsewhere")) as cluster:
        arguments = [*sweep(chosen, seeds=2), "--scheduler", cluster.scheduler_address]
        process = start_and_catch_in_mid_run(arguments)
        process.kill()
        process.wait()
        Path("pid").unlink()
        Path("order").write_text("die")
        found = scores(cli(*arguments))
        assert not Path("order").exists()
    assert found == scores(cli(*sweep(chosen, out="local", seeds=2)))
    assert load_agent("sweep/runs/ppo--default--seed-1").scenario == ds.Scenario()


def test_a_sweep_leaves_the_path_and_the_variables_as_they_were(cli, monkeypatch):
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    Path("beside").mkdir()
    Path("beside/sweep.toml").write_text("learners = ['threads:learn']\nseeds = 1")
    Path("beside/late.py").write_text("import os\nTHREADS = os.environ['MKL_NUM_THREADS']")
    Path("beside/threads.py").write_text(
        "def learn(task):\n    import late\n    return lambda o: 0 * o[:, 0] + int(late.THREADS)"
    )
    before = list(sys.path), dict(os.environ)
    assert scores(cli("benchmark", "beside/sweep.toml", "--json")) == {("threads:learn", 0): 4}
    cli("evaluate", "learners:nothing", status=2)
    assert (sys.path, dict(os.environ)) == before


def test_keys_that_a_later_release_adds_lock_nobody_out(cli):
    """The stored sweep spells its scenario without a key, and lacks one of today's settings."""
    arguments = sweep("ppo", seeds=1, steps=2048)
    expected = scores(cli(*arguments))
    for path in Path("sweep/sweep.json"), *stamps():
        content = json.loads(path.read_text())
        job = content.get("run") or {
            "scenario": content["scenarios"]["default"],
            "learner": content["learners"][0],
        }
        del job["scenario"]["d"], job["learner"]["settings"]["max_grad_norm"]
        path.write_text(json.dumps(content))
    before = stamps()
    assert scores(cli(*arguments)) == expected
    assert len(scores(cli(*sweep("ppo", seeds=2, steps=2048)))) == 2
    assert before.items() < stamps().items()
    assert "max_grad_norm" in cli(*arguments, "--set", "max_grad_norm=9", status=2)


def test_stored_format_1_opens(cli):
    shutil.copytree(DATA / "sweep-format-1", "sweep")
    rows = {row["learner"]: row for row in cli("report", "sweep", "--json")["rows"]}
    stored = json.loads(Path("sweep/runs/sac--bursty--seed-0/result.json").read_text())
    assert rows["sac"]["gap"] == stored["result"]["gap"]
    assert rows["broken"]["failed"] == rows["mine"]["runs"] == 1


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("sweep.json", lambda raw: raw[:200]),
        ("sweep.json", lambda raw: b'{"name": "some other tool"}'),
        ("runs/sac--bursty--seed-0/result.json", lambda raw: raw[:200]),
        (
            "runs/sac--bursty--seed-0/result.json",
            lambda raw: raw.replace(b'"seed": 0', b'"seed": 1'),
        ),
        ("runs/sac--bursty--seed-0/result.json", lambda raw: raw.replace(b'"gap"', b'"x"')),
        ("runs/sac--bursty--seed-0/weights.npz", lambda raw: raw[:200]),
    ],
)
def test_a_truncated_or_foreign_file_is_named(cli, name, damage):
    path = Path(shutil.copytree(DATA / "sweep-format-1", "sweep"), name)
    path.write_bytes(damage(path.read_bytes()))
    assert f"{path}: " in cli("report", "sweep", status=2)
    assert f"{path}: " in cli(*sweep("learners:noisy"), status=2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("learner = ['ppo']", "did you mean 'learners'"),
        ("learners = []", "at least one entry"),
        ("learners = ['ppo', 'ppo']", "'ppo' is listed twice"),
        ("learners = [{name = 'nash', algo = 'ppo'}]", "a baseline's name"),
        ('learners = [{name = "a\\nb", algo = "ppo"}]', "one line of text"),
        ("learners = ['dqn']", "'dqn'"),
        ("learners = ['learners:nothing']", "no attribute 'nothing'"),
        ("seeds = 0", "got 0"),
        ("", "sets none of learners"),
        ("format = '1'", "must be a whole number"),
        ("set = {gama = 0.9}", "did you mean 'gamma'"),
        ("scenarios = ['nowhere']", "nowhere"),
    ],
)
def test_a_bad_sweep_file_is_refused_before_anything_runs(cli, content, message):
    Path("mine.toml").write_text(content)
    error = cli("benchmark", "mine.toml", status=2)
    assert "mine.toml: " in error and message in error
    assert not Path("runs").exists()


def test_a_folder_of_other_things_is_left_alone(cli):
    assert "has no sweep.json" in cli(*sweep("learners:noisy", out="."), status=2)
