"""Training, sweeps, reports and datasets with longer waits."""

import csv
import json
import shutil
from pathlib import Path

import minari
import numpy as np
import pytest
import torch
from scipy import stats

import deferred_service as ds
from deferred_service._support import span
from deferred_service.agents import build_model, load_agent, resolve, resume, train
from deferred_service.solver.waits import local_reference
from deferred_service.sweeps import make_plan
from tests.support import DATA
from tests.waits.truth import MIXED

BASELINES = {"optimal", "replan", "replan-no-forecast", "even", "constant", "never"}
LEARNER = """
from deferred_service.baselines import EvenPolicy

def learn(task):
    env = task.make_env()
    env.step(env.action_space.sample())
    return EvenPolicy(env.unwrapped.scenario)
"""


@pytest.mark.thorough
def test_solve_and_evaluate_show_bounds_and_never_say_exact(cli):
    solved = cli("solve", "--psi", 2, "--p", 0.5, "--d", 0.05, "--max-wait", 4, "--json")
    assert tuple(solved["cost_bounds"]) == ds.solve("wait-4").cost_bounds
    assert solved["baselines"].keys() == BASELINES
    assert {each["method"] for each in solved["baselines"].values()} == {"rollout"}
    low, high = solved["baselines"]["even"]["gap_bounds"]
    assert (1.32 / (1 + high), 1.32 / (1 + low)) == pytest.approx(solved["cost_bounds"])
    for text in (
        cli("solve", "--scenario", "wait-4"),
        cli("evaluate", "even", "--scenario", "wait-4"),
    ):
        assert span((low, high)) in text and "sampled" in text
        assert "exact" not in text and "nash" not in text


def test_bounds_are_rounded_outwards():
    assert span((0.012349, 0.012351)) == "1.234 to 1.236 %"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("evaluate nash --scenario wait-4", "needs one slot of waiting"),
        ("evaluate plug-in --scenario wait-4", "needs one slot of waiting"),
        ("solve --scenario wait-4 --gamma 0.9", "needs one slot of waiting"),
        ("solve --max-wait 25", "from 0 to 24"),
        ("solve --max-wait x", "--max-wait takes numbers"),
        ("solve --scenario default --max-wait 2", "not both"),
        ("train --scenario wait-4 --set shared_arrivals=6", "multiple of shared_arrivals"),
        (f"evaluate {DATA}/run-format-1/ppo --max-wait 2", "made for waits of [1]"),
    ],
)
def test_bad_input(cli, arguments, message):
    assert message in cli(*arguments.split(" "), status=2)


def test_all_keeps_its_eight_and_each_kind_has_its_recipes():
    jobs = make_plan(
        None, {"scenarios": ["all", "waits"], "learners": ["ppo"], "seeds": 1}, False
    ).runs
    assert [job.scenario_name for job in jobs[8:]] == ["wait-4", "wait-8", "wait-16"]
    assert [job.learner.settings["shared_arrivals"] > 1 for job in jobs] == [False] * 8 + [True] * 3


def test_groups_shrink_to_fit_a_users_number_of_copies():
    groups = [resolve("ppo", "tuned", {"n_envs": n}, True)["shared_arrivals"] for n in (1, 4, 6)]
    assert groups == [1, 4, 2]


@pytest.mark.thorough
def test_a_sweep_from_before_the_recipes_changed_opens_and_is_not_mixed(cli, without_figures):
    shutil.copytree(DATA / "sweep-with-earlier-waits", "sweep")
    gaps = {run["learner"]: run["gap"] for run in cli("report", "sweep", "--json")["runs"]}
    assert gaps == pytest.approx({"td3": 0.1787, "a2c": 0.1054}, abs=1e-4)
    command = "benchmark --learner td3,a2c --scenario wait-4 --seeds 1 --steps 512 --out sweep"
    words = *command.split(), "--set", "net_arch=[4]", "--set", "critic_arch=[4]"
    assert "results from other settings" in cli(*words, status=2)


def test_copies_of_a_group_share_their_luck_and_no_more():
    settings = resolve(
        "ppo", "tuned", {"n_envs": 8, "shared_arrivals": 4, "batch_size": 8, "n_steps": 16}, True
    )
    model = build_model("ppo", settings, ds.load_scenario("wait-8"), 0)
    model.train = lambda: None
    buffer = model.learn(1).rollout_buffer
    demand, actions = buffer.observations[..., -1], buffer.actions[..., 0]
    assert (demand[:, :4] == demand[:, :1]).all() and (demand[:, 4] != demand[:, 0]).any()
    assert (actions[:, 0] != actions[:, 1]).all()
    plain = buffer.returns - buffer.values
    assert buffer.advantages[:, 5] == pytest.approx(
        plain[:, 5] - plain[:, [4, 6, 7]].mean(axis=1), abs=1e-5
    )


@pytest.mark.slow
def test_ppo_learns_and_its_run_keeps_the_bounds(cli, monkeypatch):
    monkeypatch.setattr("deferred_service.evaluation.budget.CURVE_SLOTS", 1)
    printed = cli("train", "--scenario", "wait-4", "--steps", 400_000, "--out", "run", "--json")
    run = resume("run")
    assert run.gap_bounds == tuple(printed["gap_bounds"]) == run.history[-1].gap_bounds
    assert run.gap_bounds[1] < printed["baselines"]["constant"]["gap"] and run.method == "rollout"
    assert ds.evaluate(load_agent("run"), "wait-4").gap == run.gap
    assert printed["gap_bounds_with_noise"][0] > run.gap and Path("run/policy.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["a2c", "sac", "td3"])
def test_the_other_recipes_run(algo, monkeypatch):
    monkeypatch.setattr("deferred_service.evaluation.budget.SLOTS", 1)
    monkeypatch.setattr("deferred_service.evaluation.budget.CURVE_SLOTS", 1)
    state = torch.get_rng_state()
    run = train("wait-4", algo=algo, steps=12_000, out="run")
    assert run.gap_bounds[0] < run.gap < run.gap_bounds[1] and run.gap != run.history[0].gap
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.slow
def test_a_sweep_gives_all_runs_one_reference_and_keeps_it(cli, builds, tmp_path):
    Path("mine.py").write_text(LEARNER)
    ds.save_scenario(MIXED, "mixed.toml")
    arguments = (
        "benchmark",
        "--learner",
        "mine:learn",
        "--scenario",
        "mixed.toml,default",
        "--out",
        "out",
    )
    first = cli(*arguments, "--seeds", 1, "--json")
    shutil.rmtree(tmp_path / "cache")
    local_reference.cache_clear()
    second = cli(*arguments, "--seeds", 2, "--workers", 1, "--json")
    assert len(builds) == 1 and not (tmp_path / "cache").exists()
    runs = [run for run in second["runs"] if run["scenario"] == "mixed"]
    assert len(runs) == 2 and {run["optimal_cost"] for run in runs} == {
        first["runs"][0]["optimal_cost"]
    }
    assert runs[0]["gap_bounds"][0] < 1.35783333 / 1.25982 - 1 < runs[0]["gap_bounds"][1]
    rows = list(csv.DictReader(Path("out/table.csv").read_text().splitlines()))
    for scenario, names in ("mixed", BASELINES), ("all", {"optimal", "constant", "never"}):
        own = [row for row in rows if row["scenario"] == scenario]
        assert {row["learner"] for row in own} == {"mine:learn", *names}
        assert all(row["method"] == "rollout" and row["gap_bounds_high"] for row in own)
    assert {row["method"] for row in rows if row["scenario"] == "default"} == {"exact"}
    formats = [
        json.loads(p.read_text())["format"] for p in sorted(Path("out").glob("runs/*0/result.json"))
    ]
    assert formats == [5, 5]


@pytest.mark.thorough
def test_the_stored_run_and_sweep_open(cli):
    run = resume(DATA / "sweep-format-3/runs/ppo--wait-4--seed-0")
    assert json.loads((run.path / "run.json").read_text())["format"] == 2
    assert ds.evaluate(run.agent, run.scenario).gap == pytest.approx(run.gap, rel=0.02)
    report = cli("report", DATA / "sweep-format-3", "--out", "out", "--json")
    (row,) = (row for row in report["rows"] if row["learner"] == "ppo")
    assert tuple(row["gap_bounds"]) == run.gap_bounds
    page = Path("out/report.html").read_text()
    assert span(run.gap_bounds) in page and span(run.gap_bounds) in Path("out/table.md").read_text()
    assert page.count("<img") == 3 and "Regret by slots left" in page
    assert (
        "exact" not in "".join(part.split(">", 1)[1] for part in f">{page}".split("<img")).lower()
    )


@pytest.mark.thorough
def test_a_dataset_has_vector_actions_with_their_likelihood(cli, monkeypatch):
    made = cli(
        "dataset",
        "even",
        "--scenario",
        "wait-4",
        "--noise",
        0.2,
        "--episodes",
        30,
        "--out",
        "store",
        "--json",
    )
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path("store").resolve()))
    dataset = minari.load_dataset(made["dataset_id"])
    episode, law = dataset[0], stats.norm([1 / 2, 2 / 3, 3 / 4, 4 / 5], 0.2)
    taken = episode.actions
    expected = np.select([taken == 0, taken == 1], [law.logcdf(0), law.logsf(1)], law.logpdf(taken))
    assert episode.infos["log_prob"] == pytest.approx(expected.sum(axis=1), abs=1e-3)
    env = dataset.recover_environment()
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([0])))["seed"]))
    assert [env.step(action)[1] for action in taken] == pytest.approx(episode.rewards)
    returns, truth = [each.rewards.sum() for each in dataset], made["behaviour"]
    assert abs(np.mean(returns) - truth["expected_return"]) < 3 * stats.sem(returns)
    assert truth["method"] == "rollout" and truth["gap_bounds"][0] < truth["gap"]
    assert made["ref_min_score"] == -400 < truth["expected_return"] < made["ref_max_score"]


def test_the_stored_dataset_opens(monkeypatch):
    monkeypatch.setenv(
        "MINARI_DATASETS_PATH",
        str(shutil.copytree(DATA / "dataset-format-3", Path("store").resolve())),
    )
    dataset = minari.load_dataset("sample-v0")
    ours = dataset.storage.metadata["deferred_service"]
    assert ours["format"] == 3 and ours["sampled"]["ref_max_score_error"] > 0
    assert dataset[0].actions.shape == (200, 4)
    assert dataset.recover_environment().unwrapped.scenario == ds.load_scenario("wait-4")
