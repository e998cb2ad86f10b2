"""Grading commands and functions, from the command line and from Python."""

import json
import shutil
import signal
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import deferred_service as ds
from deferred_service.baselines import ConstantPolicy, EvenPolicy
from deferred_service.runs import slug
from deferred_service.suite import TASKS, grade
from tests.suite.playing import constant, script
from tests.support import finish, start, wait_for
from tests.sweeps.sweeps import cluster_in

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_figures")]
SMALL = "--task", "basic", "--seeds", 1, "--steps", 2_000
small = partial(grade, tasks="basic", seeds=1, steps=2_000)


def only_failure(cli, command, *options):
    values = cli("grade", *SMALL, *options, "--json", "--", *command, status=1)
    assert values["skills"] == {"basics": None} and values["tasks"][0]["gap"] is None
    assert values["runs"][0]["failure"] in cli.errors
    return values["runs"][0]["failure"]


def test_a_script_gets_the_gap_of_its_policy_on_every_task(cli):
    """It seeds every episode alike, and would train for ever."""
    command = [*script()[:-1], 10**9]
    values = cli("grade", "--seeds", 1, "--steps", 24_000, "--json", "--", *command)
    assert [each["task"] for each in values["tasks"]] == list(TASKS)
    for run in values["runs"]:
        scenario = TASKS[run["task"]].scenario
        assert abs(run["gap"] - ds.evaluate(EvenPolicy(scenario), scenario).gap) < 3 * run["error"]
        assert run["curve"][-1][0] == 24_000
    assert values["score"] is None and len(values["baselines"]) == 5


def test_the_whole_protocol_has_an_overall_score(cli):
    """One stored result stands for each of the 60 runs, so none is left to make."""
    command = script()
    small(command, out="one")
    stored = json.loads(next(Path("one").rglob("result.json")).read_text())
    stored["run"]["learner"]["budget"], stored["files"] = 65_536, {}
    plan = json.loads(Path("one/grade.json").read_text()) | {"steps": 65_536}
    plan["learners"] = [stored["run"]["learner"]]
    for name, task in TASKS.items():
        for seed in range(5):
            stored["run"] |= {"scenario": task.scenario.to_dict(), "seed": seed}
            stored["result"]["score"]["gap"] = task.start_gap / 10 ** (1 + seed / 4)
            (folder := Path("all/runs", f"{slug('even.py')}--{name}--seed-{seed}")).mkdir(
                parents=True
            )
            (folder / "result.json").write_text(json.dumps(stored))
    Path("all/grade.json").write_text(json.dumps(plan))
    card = grade(command, out="all")
    assert card.score == pytest.approx(50) == np.mean(list(card.skills.values()))
    assert card.interval[0] < card.score < card.interval[1] and card.scores().shape == (5, 12)


@pytest.mark.parametrize("asked", ["CartPole-v1", "NotInstalled-v7"])
def test_without_env_any_id_is_the_task(asked):
    command = script()
    card = small([*command[:2], asked, "2000"], tasks="size-2")
    assert card.tasks[0].gap == small(command, tasks="size-2").tasks[0].gap > 0


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_steps_in_all_copies_count_but_not_those_that_only_reset(mode):
    Path("many.py").write_text(
        "import gymnasium as gym, numpy as np, sys\n"
        f"envs = gym.make_vec(sys.argv[1], 4, vectorization_mode={mode!r})\n"
        "envs.reset(seed=[0] * 4)\n"
        "for _ in range(1_000): envs.step(np.zeros((4, 1)))\n"
    )
    (run,) = small([sys.executable, "many.py", "{env}"], steps=4_000).runs
    assert run.curve[-1][0] == 4 * (1_000 - 4) and abs(run.gap - 0.15047) < 4 * run.error


def test_a_run_within_a_tenth_of_the_budget_is_complete(cli):
    assert small([*script()[:-1], "1800"]).skills["basics"] is not None
    assert "stopped early, after 1,799 of 2,000" in only_failure(cli, [*script()[:-1], 1799])


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (
            "assert step < 1900, '<b>'",
            "after 1,900 steps, it ended with status 1: AssertionError: <b>",
        ),
        ("action[0] = np.nan if step == 70 else 0", "in step 71, it played NaN"),
        ("action = np.zeros(6)", "it has fixed sizes: its action has 6 number(s), and not 1"),
        ("seen @ np.ones((3, 8))", "first step or before. This task has 2 observations"),
        ("env.reset()", "Let episodes run to their end"),
        ("sys.exit()", "it took no step"),
        ("import os; os.kill(os.getpid(), 9)", "status -9"),
    ],
)
def test_a_run_that_goes_wrong_has_no_score_and_a_cause(cli, change, said):
    assert said in only_failure(cli, script(change))


def test_a_file_that_was_too_large_to_copy_is_not_taken_for_fixed_sizes(cli):
    with Path("large.pt").open("wb") as file:
        file.truncate(11_000_000)
    failure = only_failure(cli, script("open('large.pt')"))
    assert "without 'large.pt'" in failure and "fixed sizes" not in failure


def test_a_nan_counts_even_if_the_script_goes_on(cli):
    change = "\n    ".join(["try: env.step([np.nan])", "except ValueError: pass"])
    assert "NaN" in only_failure(cli, script(change))


def test_a_script_that_makes_no_environment_or_hangs_is_told_so(cli):
    assert "gym.make" in only_failure(cli, [sys.executable, "-c", "print('hello')"])
    hanging = script("print('waiting'); import time; time.sleep(99)")
    assert "timed out" in only_failure(cli, hanging, "--timeout", 4, "--out", "out")
    assert "waiting" in next(Path("out").rglob("output.log")).read_text()


@pytest.mark.parametrize("change", ["action = 1", "env.action_space.n"])
def test_a_discrete_script_is_told_so_at_its_first_run(cli, change):
    values = cli("grade", "--workers", 1, "--json", "--", *script(change), status=1)
    (failure,) = [run["failure"] for run in values["runs"] if run["failure"]]
    assert "discrete actions" in failure and "No further run" in cli.errors


@pytest.mark.parametrize(
    ("code", "error"),
    [
        ("import argparse; argparse.ArgumentParser().parse_args()", "arguments: --batch-size 3"),
        ("import discrete_utils", "No module named 'discrete_utils'"),
    ],
)
def test_no_cause_is_guessed_from_the_words_of_an_error(cli, code, error):
    command = sys.executable, "-c", code, "--batch-size", 3
    values = cli("grade", *SMALL, "--seeds", 2, "--workers", 1, "--json", "--", *command, status=1)
    for run in values["runs"]:
        assert run["failure"].startswith("it ended with status") and run["failure"].endswith(error)


def test_the_rest_goes_on_after_a_failure(cli):
    options = "--task", "basic,size-2", "--seeds", 2, "--steps", 2_000, "--json"
    values = cli("grade", *options, "--", *script("assert waits == 1"), status=1)
    assert [each["score"] is None for each in values["tasks"]] == [False, True]


def test_a_crash_after_the_budget_leaves_the_score():
    command = script()
    Path("even.py").write_text(Path("even.py").read_text() + "open('no/such/folder', 'w')\n")
    (run,) = small(command).runs
    assert run.gap > 0 and "after it had played its budget" in run.warnings[0]


def test_a_script_changes_nothing_in_its_folder():
    Path("model.zip").write_text("mine")
    small(script("step or open('model.zip', 'w').write('new')"))
    assert {each.name for each in Path().iterdir()} == {"even.py", "model.zip"}
    assert Path("model.zip").read_text() == "mine"


def test_it_resumes_after_a_kill(cli):
    arguments = "grade", "--task", "basic", "--seeds", 6, "--steps", 2_000, "--workers", 1
    arguments += "--out", "out", "--", *script()
    process = start(*arguments)
    wait_for(lambda: len(list(Path("out").rglob("result.json"))) >= 2)
    process.send_signal(signal.SIGKILL)
    finish(process)
    done = len(list(Path("out").rglob("result.json")))
    assert f"{6 - done} run(s) now, {done} done before" in cli(*arguments)
    (card,) = cli("report", "out", "--json")["cards"]
    assert card["tasks"][0]["gap"] == small(script(), seeds=6).tasks[0].gap


@pytest.mark.parametrize("edited", ["even.py", "lib/inner.py", "settings.toml"])
def test_edited_code_is_noticed(cli, edited):
    Path("lib").mkdir()
    files = {
        "lib/outer.py": "from . import inner",
        "lib/inner.py": "",
        "settings.toml": "",
        "plot.py": "",
    }
    for name, text in files.items():
        Path(name).write_text(text)
    command = "--out", "out", "--", *script("import lib.outer"), "--config=settings.toml"
    cli("grade", *SMALL, *command)
    Path("plot.py").write_text("# no part of the learner")
    assert "0 run(s) now" in cli("grade", *SMALL, *command)
    Path(edited).write_text(Path(edited).read_text() + "# edited\n")
    assert f"has changed ({edited})" in cli("grade", *SMALL, *command, status=2)
    shutil.copytree("out", "kept")
    assert "1 run(s) now" in cli("grade", *SMALL, "--redo", *command)
    cli("grade", *SMALL, "--seeds", 2, "--keep", "--out", "kept", *command[2:])
    assert "its code changed between runs" in cli.errors


@pytest.mark.parametrize("edited", ["even.py", "src/agent.py", "../beside/other.py"])
def test_code_that_only_a_run_finds_is_watched_too(cli, edited, monkeypatch):
    for folder in "project/src", "beside":
        Path(folder).mkdir(parents=True)
    monkeypatch.chdir("project")
    Path("src/agent.py").touch(), Path("../beside/other.py").touch()
    words = script("sys.path[:0] = ['src', '../beside'] * (not step); import agent, other")
    Path("run.sh").write_text(f"{words[0]} even.py $1 $2")
    arguments = "grade", *SMALL, "--out", "out", "--", "sh", "run.sh", *words[2:]
    assert "run.sh" in cli(*arguments) and "0 run(s) now" in cli(*arguments)
    Path(edited).write_text(Path(edited).read_text() + "# edited\n")
    assert f"{Path(edited).name}) since 1 run(s)" in cli(*arguments, status=2)


def test_an_environment_that_only_evaluates_gets_a_warning():
    assert not small(script()).runs[0].warnings
    (run,) = small(script("if step == 1_500: env = gym.make(sys.argv[1]); env.reset()")).runs
    assert "unequal numbers of steps" in run.warnings[0]


def test_a_returned_policy_that_is_far_worse_gets_a_warning():
    (run,) = small(partial(constant, 0.25, returned=0.5)).runs
    assert "as_policy(actor, env)" in run.warnings[0]


@pytest.mark.parametrize("name", ["basic", "notice-2", "size-8"])
def test_a_returned_policy_has_its_gap_without_noise(name):
    (score,) = small(partial(constant, 0.5, steps=8_400), tasks=name, steps=8_000, out="out").tasks
    played, returned = (
        ds.evaluate(ConstantPolicy(f), TASKS[name].scenario).gap for f in (0.5, 0.25)
    )
    assert abs(score.gap - played) < 3.5 * score.error
    assert abs(score.gap_without_noise - returned) < 3.5 * score.error_without_noise
    assert json.loads(next(Path("out").rglob("log.jsonl")).read_text())["steps"] == 8_400


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"returned": ConstantPolicy(0.25)}, "for the raw problem"),
        ({"returned": lambda seen: 1 / 0}, "division by zero"),
        ({"steps": 10**9}, "stopped before it returned"),
    ],
)
def test_a_function_keeps_its_score_without_a_usable_policy(changes, said):
    (run,) = small(partial(constant, 0.5, **changes)).runs
    assert run.gap > 0 and run.gap_without_noise is None and said in run.warnings[0]


def test_a_model_is_scored_under_the_wrappers_that_it_learned_with():
    """A function that was written for sweeps, and a bare model behind a normaliser."""

    def learn(task):
        from stable_baselines3 import PPO
        from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

        from deferred_service.envs import as_policy, for_learning

        env = VecNormalize(DummyVecEnv([lambda: for_learning(task.make_env())] * 4))
        quiet = {"log_std_init": -20}
        model = PPO("MlpPolicy", env, learning_rate=0, n_epochs=1, n_steps=500, policy_kwargs=quiet)
        model.policy.action_net.weight.data *= 100
        model.learn(task.steps)
        return as_policy(model, env) if task.seed else model

    for run in small(learn, seeds=2, steps=8_000, tasks="scale-up").runs:
        assert abs(run.gap - run.gap_without_noise) < 4 * run.error


def test_another_closure_is_other_code():
    first = small(partial(constant, 0.5), out="out")
    assert small(partial(constant, 0.5), out="out") == first
    with pytest.raises(ValueError, match="the function itself"):
        small(partial(constant, 0.3), out="out")


def test_names_with_their_settings(cli):
    Path("mine.py").write_text(
        "from tests.suite.playing import constant\n"
        "def learn(task): return constant(task.settings['fraction'], task)\n"
    )
    mine = cli("grade", *SMALL, "--learner", "mine:learn", "--set", "fraction=0.25", "--json")
    assert mine["tasks"][0]["gap"] == pytest.approx(0.00666, rel=0.2)
    ours = cli("grade", *SMALL, "--learner", "ppo", "--set", "gamma=0.9", "--json")
    assert "gamma=0.9," in ours["description"] and "center_rewards=False" in ours["description"]
    assert ours["tasks"][0]["gap_without_noise"] < ours["tasks"][0]["gap"]


def test_on_a_cluster_the_scores_are_the_same(tmp_path_factory):
    with cluster_in(tmp_path_factory.mktemp("workers")) as cluster:
        for learner in script(), partial(constant, 0.3):
            assert small(learner, scheduler=cluster.scheduler_address) == small(learner)


def test_a_python_without_this_package_is_graded():
    hidden = "import sys; sys.modules['deferred_service'] = None\n"
    command = script()
    expected = small(command).tasks
    Path("even.py").write_text(hidden + Path("even.py").read_text())
    assert small(command).tasks == expected
