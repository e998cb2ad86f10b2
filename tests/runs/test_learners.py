"""What a name, a function or a command stands for."""

import re
import sys

import pytest
from stable_baselines3 import DDPG

import deferred_service as ds
from deferred_service._support import borrowed_path
from deferred_service.agents import ALGORITHMS, completed, load_agent, make_vec_env, model_on, train
from deferred_service.runs import Function, find_learner
from deferred_service.sweeps import make_plan
from tests.support import python


def test_each_kind_of_learner_is_told_apart():
    stock, tuned = (find_learner(name, {"gamma": 0.5}) for name in ("sac-stock", "ppo"))
    assert (stock.algo, stock.settings["for_learning"], stock.settings["gamma"]) == (
        "sac",
        False,
        0.5,
    )
    assert (tuned.algo, tuned.settings["for_learning"]) == ("ppo", True)
    with borrowed_path():
        assert find_learner("math:sqrt", {}, 9) == Function(
            name="math:sqrt", budget=9, function="math:sqrt"
        )
    command = find_learner([sys.executable, "{env}", "--seed={seed}", '{"steps": {steps}}'], {}, 20)
    assert command.filled("Id-v0", 1)[1:] == ["Id-v0", "--seed=1", '{"steps": 20}']


@pytest.mark.slow
def test_one_entry_adds_a_learner_everywhere(monkeypatch):
    monkeypatch.setitem(
        ALGORITHMS, "mine", ALGORITHMS["td3"]._replace(model=DDPG, policy_kwargs={"n_critics": 1})
    )
    assert find_learner("mine-stock", {}).algo == "mine"
    jobs = make_plan(None, {"seeds": 1}, False).runs
    assert [job.learner.name for job in jobs] == list(ALGORITHMS)
    run = train(algo="mine", steps=120)
    assert ds.evaluate(load_agent(run.path), "default").cost == run.cost


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_an_entry_describes_the_librarys_own_networks(algo):
    def shapes(model):
        return {name: each.shape for name, each in model.policy.state_dict().items()}

    env = make_vec_env(for_learning=False)
    ours = model_on(env, algo, completed(algo, {}), seed=0)
    assert shapes(ours) == shapes(ALGORITHMS[algo].model("MlpPolicy", env))


@pytest.mark.parametrize("command", ["train", "benchmark", "doctor"])
def test_the_help_names_every_algorithm(command, cli):
    """It spells them out, so as not to load torch."""
    assert set(ALGORITHMS) <= set(re.findall(r"\w+", cli(command, "--help")))


@pytest.mark.slow
def test_planning_a_sweep_of_functions_loads_no_torch():
    python(
        "import sys; from deferred_service.sweeps import make_plan\n"
        "make_plan(None, {'learners': ['math:sqrt']}, False); assert 'torch' not in sys.modules"
    )
