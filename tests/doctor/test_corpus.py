"""A quick subset of `make doctor-table`."""

import pytest

from deferred_service.doctor import examine
from deferred_service.envs import as_policy, for_learning
from tests.doctor.corpus import BUGS, LEARNERS, planted

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", LEARNERS)
def test_a_healthy_learner_passes_every_check_that_applies(kind):
    report = examine(planted(kind), memory=kind == "recurrent")
    skipped = {each.name for each in report.probes if each.status != "pass"}
    expected = set() if "policy" in kind else {"action-range", "action-dimensions"}
    assert skipped == expected | ({"policy-differs"} if kind == "recurrent" else set()), report
    assert (report.verdict, report.faults, report.notes) == ("pass", [], [])


ONE_FOR_EACH_FAULT = {name: (kinds[0], bug) for bug, (name, kinds) in BUGS.items()}
ON_A_DQN = [("dqn", bug) for bug in ("frozen target", "gamma 0.9", "merged flags")]


@pytest.mark.parametrize(("kind", "bug"), [*ONE_FOR_EACH_FAULT.values(), *ON_A_DQN])
def test_a_planted_fault_is_named(kind, bug):
    name = BUGS[bug][0]
    report = examine(planted(kind, bug), only=[name])
    expected = ("pass", [], [name]) if name == "clips-rewards" else ("fault", [name], [])
    assert (report.verdict, report.faults, report.notes) == expected, report
    assert "Reading (" in str(report)


def test_an_actor_that_its_noise_pushes_to_the_edge_is_named():
    report = examine(planted("off-policy", "noise around the middle"), "action-range")
    assert report.faults == ["action-range"]


@pytest.mark.parametrize("seed", [1, 100])  # lucky on Termination, and on Delay
def test_a_frozen_target_that_favours_the_answer_in_one_run_is_named(seed):
    checks = "no-delayed-credit,ignores-termination"
    report = examine(planted("dqn", "frozen target"), checks, seed=seed)
    assert report.faults == ["no-delayed-credit"]


def test_a_critic_that_learns_nothing_is_named_as_a_cause():
    report = examine(
        planted("on-policy", "dead critic"), "truncation-as-termination,wrong-discount"
    )
    assert "no critic that learns" in str(report) and "would explain both" in str(report)


def holding(action):
    def learn(task):
        env = task.make_env()
        while True:
            env.step([action(env.reset()[0])])

    return learn


@pytest.mark.parametrize("constant", [1.0, 0.5])
def test_a_constant_action_is_no_learning_and_is_told_where_it_settled(constant):
    report = examine(holding(lambda seen: constant), "no-learning")
    assert report.faults == ["no-learning"] and f"settled at {constant:+.2f}" in str(report)


def test_a_flat_reading_is_not_given_more_steps():
    report = examine(holding(lambda seen: 0.4 * seen @ [1, 1, -1, -1]), "ignores-observation")
    assert report.verdict == "unclear" and "settled at +0.40" in str(report)
    assert "--steps" not in str(report)


def test_only_the_root_cause_is_named():
    report = examine(planted("on-policy", "shifted flags"))
    assert report.faults == ["no-delayed-credit"]
    skipped = [each for each in report.probes if each.status == "skipped"]
    reason = "The learner must pass no-delayed-credit first."
    assert [each.detail for each in skipped] == [reason] * 5


def test_a_stated_discount_wins_over_the_tasks():
    report = examine(planted("on-policy"), "wrong-discount", gamma=0.9)
    assert report.faults == ["wrong-discount"] and "not 0.9." in report.probes[0].detail


def test_a_reading_that_no_discount_explains_is_not_named_a_wrong_one():
    report = examine(planted("recurrent", "state not carried"), seed=4)
    assert report.faults == [] and "any discount up to 1" in str(report), report


def test_too_few_steps_are_unclear_with_a_budget_that_is_enough():
    report = examine(planted("off-policy"), "no-learning", steps=100)
    assert (report.verdict, report.faults) == ("unclear", [])
    budget = int(report.probes[0].detail.removesuffix(".").split("--steps ")[1])
    assert examine(planted("off-policy"), "no-learning", steps=budget).verdict == "pass"


def test_seeds_that_disagree_are_no_fault():
    def learn(task):
        return LEARNERS["on-policy"](task, None if task.seed % 2 else "wrong sign")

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
