"""A quick subset of `make doctor-table`."""

import pytest

from deferred_service.doctor import examine
from deferred_service.envs import as_policy, for_learning
from tests.doctor.corpus import BUGS, LEARNERS, planted

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", LEARNERS)
def test_a_healthy_learner_passes_every_check(kind):
    report = examine(planted(kind))
    assert [each.status for each in report.probes] == ["pass"] * 13, report
    assert (report.verdict, report.faults, report.notes) == ("pass", [], [])


ONE_FOR_EACH_FAULT = {name: bug for bug, (name, kinds) in BUGS.items() if "on-policy" in kinds}


@pytest.mark.parametrize("bug", ONE_FOR_EACH_FAULT.values())
def test_a_planted_fault_is_named(bug):
    name = BUGS[bug][0]
    report = examine(planted("on-policy", bug), only=[name])
    expected = ("pass", [], [name]) if name == "clips-rewards" else ("fault", [name], [])
    assert (report.verdict, report.faults, report.notes) == expected, report
    assert "Reading (" in str(report)


def test_only_the_root_cause_is_named():
    report = examine(planted("on-policy", "shifted flags"))
    assert report.faults == ["no-delayed-credit"]
    skipped = [each for each in report.probes if each.status == "skipped"]
    assert [each.detail for each in skipped] == ["rests on no-delayed-credit"] * 5


def test_a_stated_discount_wins_over_the_tasks():
    report = examine(planted("on-policy"), "wrong-discount", gamma=0.9)
    assert report.faults == ["wrong-discount"] and "not 0.9." in report.probes[0].detail


def test_too_few_steps_are_unclear_with_a_budget_that_is_enough():
    report = examine(planted("off-policy"), "no-learning", steps=100)
    assert (report.verdict, report.faults) == ("unclear", [])
    budget = int(report.probes[0].detail.removesuffix(".").split("--steps ")[1])
    assert examine(planted("off-policy"), "no-learning", steps=budget).verdict == "pass"


def test_seeds_that_disagree_are_no_fault():
    def learn(task):
        return LEARNERS["on-policy"](task, "wrong sign" if task.seed % 2 else None)

    report = examine(learn, "no-learning", steps=100_000)
    assert report.verdict == "unclear" and "Seeds disagree" in report.probes[0].detail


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
