"""The doctor's judgement, on the stored runs of a subset of `make doctor-table`."""

import pytest

from tests.doctor.corpus import BUGS, LEARNERS, as_command, planted
from tests.doctor.stored import examine_stored
from tests.support import ROOT

pytestmark = pytest.mark.thorough


def judged(kind, bug=None, only=None, **options):
    name = f"{kind} {bug or 'healthy'}".replace(" ", "-")
    return examine_stored(name, planted(kind, bug), only, **options)


@pytest.mark.parametrize("kind", LEARNERS)
def test_a_healthy_learner_passes_every_check_that_applies(kind):
    report = judged(kind, memory=kind == "recurrent")
    skipped = {each.name for each in report.probes if each.status != "pass"}
    expected = set() if "policy" in kind else {"action-range", "action-dimensions"}
    assert skipped == expected | ({"policy-differs"} if kind == "recurrent" else set()), report
    assert (report.verdict, report.faults, report.notes) == ("pass", [], [])


ONE_FOR_EACH_FAULT = {name: (kinds[0], bug) for bug, (name, kinds) in BUGS.items()}
ON_A_DQN = [("dqn", bug) for bug in ("frozen target", "gamma 0.9", "merged flags")]


@pytest.mark.parametrize(("kind", "bug"), [*ONE_FOR_EACH_FAULT.values(), *ON_A_DQN])
def test_a_planted_fault_is_named(kind, bug):
    name = BUGS[bug][0]
    report = judged(kind, bug, only=[name])
    expected = ("pass", [], [name]) if name == "clips-rewards" else ("fault", [name], [])
    assert (report.verdict, report.faults, report.notes) == expected, report
    assert "Reading (" in str(report)


def test_an_actor_that_its_noise_pushes_to_the_edge_is_named():
    report = judged("off-policy", "noise around the middle", "action-range")
    assert report.faults == ["action-range"]


@pytest.mark.parametrize("seed", [1, 100])  # lucky on Termination, and on Delay
def test_a_frozen_target_that_favours_the_answer_in_one_run_is_named(seed):
    checks = "no-delayed-credit,ignores-termination"
    report = judged("dqn", "frozen target", checks, seed=seed)
    assert report.faults == ["no-delayed-credit"]


def test_a_critic_that_learns_nothing_is_named_as_a_cause():
    report = judged("on-policy", "dead critic", "truncation-as-termination,wrong-discount")
    assert "no critic that learns" in str(report) and "would explain both" in str(report)


def holding(action):
    def learn(task):
        env = task.make_env()
        while True:
            env.step([action(env.reset()[0])])

    return learn


@pytest.mark.parametrize("constant", [1.0, 0.5])
def test_a_constant_action_is_no_learning_and_is_told_where_it_settled(constant):
    report = examine_stored(f"constant-{constant}", holding(lambda seen: constant), "no-learning")
    assert report.faults == ["no-learning"] and f"settled at {constant:+.2f}" in str(report)


def test_a_flat_reading_is_not_given_more_steps():
    report = examine_stored(
        "flat", holding(lambda seen: 0.4 * seen @ [1, 1, -1, -1]), "ignores-observation"
    )
    assert report.verdict == "unclear" and "settled at +0.40" in str(report)
    assert "--steps" not in str(report)


def test_only_the_root_cause_is_named():
    report = judged("on-policy", "shifted flags")
    assert report.faults == ["no-delayed-credit"]
    skipped = [each for each in report.probes if each.status == "skipped"]
    reason = "The learner must pass no-delayed-credit first."
    assert [each.detail for each in skipped] == [reason] * 5


def test_a_stated_discount_wins_over_the_tasks():
    report = judged("on-policy", only="wrong-discount", gamma=0.9)
    assert report.faults == ["wrong-discount"] and "not 0.9." in report.probes[0].detail


def test_a_reading_that_no_discount_explains_is_not_named_a_wrong_one():
    report = judged("recurrent", "state not carried", seed=4)
    assert report.faults == [] and "any discount up to 1" in str(report), report


def test_too_few_steps_are_unclear_with_a_budget_that_is_enough():
    report = judged("off-policy", only="no-learning", steps=100)
    assert (report.verdict, report.faults) == ("unclear", [])
    budget = int(report.probes[0].detail.removesuffix(".").split("--steps ")[1])
    assert judged("off-policy", only="no-learning", steps=budget).verdict == "pass"


def test_seeds_that_disagree_are_no_fault():
    def learn(task):
        return LEARNERS["on-policy"](task, None if task.seed % 2 else "wrong sign")

    report = examine_stored("odd-seeds", learn, "no-learning", steps=100_000)
    assert report.verdict == "unclear" and "Seeds disagree" in report.probes[0].detail


@pytest.mark.parametrize(
    ("kind", "env_id", "bug", "faults"),
    [
        ("dqn", "CartPole-v1", "", []),
        ("discrete-ppo", "CartPole-v1", "keeps reset step", ["trains-on-reset-step"]),
        ("on-policy", "Pendulum-v1", "no termination", ["ignores-termination"]),
    ],
)
def test_networks_learn_in_another_ids_spaces(kind, env_id, bug, faults, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    report = examine_stored(f"{kind}-as-{env_id}", as_command(kind, bug, env_id))
    assert (report.verdict, report.faults) == ("fault" if faults else "pass", faults), report
