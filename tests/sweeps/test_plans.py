"""What a sweep's flags and files mean."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import deferred_service as ds
from deferred_service._support import borrowed_path
from deferred_service.agents import resolve
from deferred_service.sweeps import make_plan
from tests.support import DATA
from tests.sweeps.sweeps import scores, sweep

pytestmark = pytest.mark.usefixtures("without_figures")


def jobs_of(text, **flags):
    Path("sweep.toml").write_text("seeds = 1\n" + text)
    with borrowed_path():
        return make_plan(Path("sweep.toml"), flags, False).runs


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("name = 'bursty', d = 2", replace(ds.load_scenario("bursty"), d=2)),
        ("name = 'bursty', psi = 3, p = 0.1", ds.Scenario(psi=3, p=0.1, d=0.25)),
        (
            "name = 'wait-4', psi = [1, 2], p = [0.1, 0.2]",
            ds.Scenario(psi=[1, 2], p=[0.1, 0.2], d=0.05, max_wait=4),
        ),
        ("name = 'mine', d = 2", ds.Scenario(d=2)),
    ],
)
def test_a_table_named_after_a_built_in_scenario_starts_from_it(keys, expected):
    (job,) = jobs_of(f"learners = ['ppo']\nscenarios = [{{{keys}}}]")
    assert job.scenario == expected


def test_a_scenario_file_that_omits_a_key_says_what_it_gets():
    Path("mine.toml").write_text("psi = 3")
    with pytest.warns(UserWarning, match=r"mine.toml omits .* default: p = 0.5, d = 1.0$"):
        assert ds.load_scenario("mine.toml") == ds.Scenario(psi=3)


def test_a_recipe_shows_in_the_name_however_it_is_given():
    jobs = jobs_of(
        "learners = ['ppo', 'sac-stock', {algo = 'a2c', recipe = 'tuned'}]", recipe="stock"
    )
    assert {job.learner.name: job.learner.settings["for_learning"] for job in jobs} == {
        "ppo-stock": False,
        "sac-stock": False,
        "a2c": True,
    }


def test_a_learners_own_steps_go_before_the_files_and_the_flag_before_both():
    text = """steps = 4096\nlearners = ['ppo', 'learners:noisy', {algo = 'a2c', steps = 2048},
        {algo = 'sac', set = {steps = 1024}}, {function = 'learners:flaky', steps = 7}]"""
    assert [job.learner.budget for job in jobs_of(text)] == [4096, 4096, 2048, 1024, 7]
    assert {job.learner.budget for job in jobs_of(text, steps=8192)} == {8192}


@pytest.mark.parametrize("waits", [False, True])
@pytest.mark.parametrize("algo", ["ppo", "a2c", "sac", "td3"])
def test_a_tuned_recipe_leaves_a_small_budget_hundreds_of_rollouts(algo, waits):
    for steps in 32_768, 100_000, 300_000, 1_000_000, 3_000_000:
        scenario = "wait-8" if waits else "default"
        (job,) = jobs_of(f"learners = ['{algo}']\nscenarios = ['{scenario}']", steps=steps)
        settings = job.learner.settings
        assert settings["steps"] / settings["n_envs"] / settings["n_steps"] >= 250
        assert settings == resolve(algo, "tuned", {"steps": settings["steps"]}, waits)
    assert resolve(algo, "tuned", {"steps": 32_768, "n_envs": 24}, waits)["n_envs"] == 24


def test_a_users_recipe_can_fit_budgets_too():
    tables = (
        "[[smaller]]\nbelow = 10\nn_envs = 2\n[[smaller]]\nbelow = 100\nn_envs = 4\ngamma = 0.5"
    )
    Path("mine.toml").write_text(f"format = 2\nn_envs = 8\n{tables}")
    found = [resolve("ppo", "mine.toml", {"steps": steps}) for steps in (9, 10, 100)]
    assert [(each["n_envs"], each["gamma"]) for each in found] == [(2, 0.5), (4, 0.5), (8, 0.99)]
    Path("mine.toml").write_text("[[smaller]]\nn_envs = 2")
    with pytest.raises(ValueError, match=r"mine.toml: the entry 'below' is missing"):
        resolve("ppo", "mine.toml", {})


@pytest.mark.slow
def test_variants_of_a_function_get_their_settings_and_keep_them(cli):
    text = """seeds = 2\nset = {fraction = 0.25}\nlearners = ['learners:with_settings',
        {function = 'learners:with_settings', set = {fraction = 0.75, d = [1, {a = true}]}}]"""
    Path("sweep.toml").write_text(text)
    command = "benchmark", "sweep.toml", "--workers", 1, "--out", "sweep", "--json"
    plain, variant = "learners:with_settings", '(fraction=0.75, d=[1, {"a": true}])'
    costs = {plain: 1.75, f"{plain} {variant}": 2.75}
    expected = {(name, seed): cost for name, cost in costs.items() for seed in (0, 1)}
    assert scores(cli(*command)) == pytest.approx(expected) == scores(cli(*command))
    assert "fraction=0.25, not 0.5" in cli(*command, "--set", "fraction=0.5", status=2)
    assert "no dates, inf or nan" in cli(*command, "--set", "fraction=inf", status=2)


@pytest.mark.slow
def test_a_scenario_named_all_stays_apart_from_the_overall_rows(cli):
    ds.save_scenario("busy", "all.toml")
    printed = cli(*sweep("learners:noisy", seeds=1), "--scenario", "default,all.toml")
    assert {row["scenario"] for row in printed["rows"]} == {"default", "all"}
    assert {row["scenario"] for row in printed["overall"]} == {"overall"}


def test_a_run_listed_twice_is_one_seed(cli):
    path = Path(shutil.copytree(DATA / "sweep-format-2", "sweep"), "sweep.json")
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"runs": content["runs"] * 5}))
    (row,) = [row for row in cli("report", "sweep", "--json")["rows"] if row["runs"]]
    assert (row["runs"], row["gap_low"]) == (1, None)
