"""What a name, a function or a command stands for."""

import sys

import pytest
from stable_baselines3 import PPO

from deferred_service.agents import ALGORITHMS, train
from deferred_service.experiments.sweep import make_plan
from deferred_service.harness import Command, Recipe, find_learner
from tests.support import python


def test_each_kind_of_learner_is_told_apart(monkeypatch):
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))  # `load` adds a finder
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert find_learner("sac-stock") == Recipe("sac-stock", "sac", "stock")
    assert find_learner("ppo") == Recipe("ppo", "ppo", "")
    assert find_learner("math:sqrt").load()(4) == 2
    command = find_learner([sys.executable, "{env}", "--seed={seed}", '{"steps": {steps}}'])
    assert isinstance(command, Command)
    assert command.filled("Id-v0", 1, 20)[1:] == ["Id-v0", "--seed=1", '{"steps": 20}']


@pytest.mark.slow
def test_one_entry_adds_a_learner_everywhere(monkeypatch):
    class Mine(PPO):
        pass

    monkeypatch.setitem(ALGORITHMS, "mine", Mine)
    assert find_learner("mine-stock") == Recipe("mine-stock", "mine", "stock")
    jobs = make_plan(None, {"seeds": 1}, False).jobs
    assert [job.learner.name for job in jobs] == ["ppo", "a2c", "sac", "td3", "mine"]
    assert train(algo="mine", steps=8, settings={"n_steps": 8, "batch_size": 8}).steps == 8


@pytest.mark.slow
def test_planning_a_sweep_of_functions_loads_no_torch():
    python(
        "import sys; from deferred_service.experiments.sweep import make_plan\n"
        "make_plan(None, {'learners': ['math:sqrt']}, False); assert 'torch' not in sys.modules"
    )
