"""Learners that train for real, and the stored runs that stand in for the others."""

import numpy as np
import pytest

from deferred_service.doctor import Watch, examine
from deferred_service.doctor.probes import BY_NAME
from deferred_service.envs import as_policy, for_learning
from deferred_service.runs import find_learner
from tests.doctor import stored
from tests.doctor.corpus import as_command, planted
from tests.support import ROOT

pytestmark = pytest.mark.slow

# Between them they meet each probe, with both kinds of actions and in the spaces of other ids.
STORED = {
    "on-policy-healthy": planted("on-policy"),
    "on-policy-blind": planted("on-policy", "blind"),
    "recurrent-healthy": planted("recurrent"),
    "dqn-as-CartPole-v1": as_command("dqn", "", "CartPole-v1"),
    "on-policy-as-Pendulum-v1": as_command("on-policy", "no termination", "Pendulum-v1"),
}
FIRST_STEPS = 1_500  # several updates, and too few for rounding errors to grow


@pytest.mark.parametrize("name", STORED)
def test_the_probes_still_teach_a_learner_what_is_stored(name, monkeypatch):
    """If a probe was meant to change, run `make doctor-logs`."""
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    runs = [stored.load(path) for path in sorted((stored.FOLDER / name).glob("*-0.xz"))]
    assert runs
    with stored.real_prober(find_learner(STORED[name], {})) as prober:
        for run in (each for each in runs if len(each.records)):
            watch = Watch(BY_NAME[run.setup.probe], FIRST_STEPS, None)
            records, ending = prober.play(watch, run.setup)
            assert ending.notes.spaces == run.ending.notes.spaces
            count = min(FIRST_STEPS, len(run.records), len(records))
            now, then = stored.compact(records[:count]), run.records[:count]
            assert count > FIRST_STEPS / 2
            for field in *stored.PLAIN_FIELDS, "luck":
                assert np.array_equal(now[field], then[field]), (run.setup, field)
            assert np.abs(now["action"] - then["action"]).max() <= stored.GRID, run.setup


def test_a_real_examination_finds_what_the_stored_one_does():
    real = examine(planted("on-policy"))
    replayed = stored.examine_stored("on-policy-healthy", planted("on-policy"))
    assert real.verdict == "pass", real
    for found, expected in zip(real.probes, replayed.probes, strict=True):
        assert (found.name, found.status) == (expected.name, expected.status)


def test_a_real_examination_names_a_planted_fault():
    report = examine(planted("dqn", "merged flags"), "truncation-as-termination")
    assert report.faults == ["truncation-as-termination"], report


def test_a_learner_for_sweeps_runs_unchanged():
    def learn(task):
        from stable_baselines3 import PPO

        env = for_learning(task.make_env())
        model = PPO("MlpPolicy", env, 3e-3, n_steps=256, n_epochs=4, seed=task.seed)
        task.record(policy := as_policy(model, env))
        model.learn(task.steps)
        return policy

    report = examine(learn, "policy-differs")
    assert report.verdict == "pass", report


def test_one_of_our_algorithms(cli):
    found = cli("doctor", "--learner", "ppo", "--only", "no-learning,same-seeds", "--json")
    assert (found["verdict"], found["faults"]) == ("pass", [])
    assert [each["status"] for each in found["probes"]] == ["pass", "pass"]
