"""Sampled scores, regret and baselines with longer waits."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import Autoreset
from scipy import stats
from scipy.optimize import minimize

import deferred_service as ds
from deferred_service.agents import make_vec_env
from deferred_service.baselines import (
    ConstantPolicy,
    EvenPolicy,
    NoisyPolicy,
    OptimalPolicy,
    ReplanPolicy,
)
from deferred_service.evaluation import record_regret, sampled_episode_cost
from deferred_service.model import arrays_of
from deferred_service.solver.waits import fixed_cost, rarity_doubts
from tests.support import REFERENCE
from tests.waits.truth import MIXED, noisy_fixed_cost

EVEN = np.array([1 / 2, 2 / 3, 3 / 4, 4 / 5])
FEW = 2**14


def holds(result, cost):
    low, high = result.gap_bounds
    return low <= cost / result.optimal_cost - 1 <= high


@pytest.mark.parametrize("name", REFERENCE["waits"])
def test_the_even_policy_has_its_known_cost(name):
    result, cost = (
        ds.evaluate(EvenPolicy(name), name, slots=4 * FEW),
        REFERENCE["waits"][name]["even_cost"],
    )
    assert abs(result.cost - cost) < 3 * result.error < 0.05 * result.gap * cost
    assert result.method == "rollout" and not result.noisy
    assert result.regret.sum() == pytest.approx(result.cost - result.optimal_cost)
    arrays = arrays_of(ds.load_scenario(name))
    waiting = arrays.stationary @ arrays.p @ (arrays.psi * arrays.max_wait / 2)
    assert result.deferred == pytest.approx(waiting, rel=0.04)


def test_the_bounds_hold_as_often_as_they_claim():
    policy = EvenPolicy("wait-4")
    results = [ds.evaluate(policy, "wait-4", slots=1, seed=seed) for seed in range(150)]
    assert 135 <= sum(holds(each, 1.32) for each in results) <= 148  # 142.5 ± 2.7
    errors = np.array([(each.cost - 1.32) / each.error for each in results])
    assert 0.85 < errors.std() < 1.2 and abs(errors.mean()) < 0.25


def test_more_slots_narrow_the_bounds_and_a_seed_repeats():
    policy = ConstantPolicy(0.6)
    few, again, other, many = (
        ds.evaluate(policy, "wait-4", slots=slots, seed=seed)
        for slots, seed in ((FEW, 0), (FEW, 0), (FEW, 1), (16 * FEW, 0))
    )
    assert few == again and few.cost != other.cost
    assert 3 < np.ptp(few.gap_bounds) / np.ptp(many.gap_bounds) < 5.5


def test_the_reference_is_within_its_certificate():
    result = ds.evaluate(OptimalPolicy("wait-16"), "wait-16", slots=1)
    assert abs(result.gap) < 1e-6 and 1e-4 < result.gap_bounds[1] < 1e-3


def test_one_slot_stays_exact():
    assert ds.evaluate(EvenPolicy("default"), "default", slots=5, seed=3) == ds.evaluate(
        ConstantPolicy(0.5), "default"
    )


class OwnNoise:
    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        noise = np.random.uniform(-0.2, 0.2, (len(seen), 4))  # noqa: NPY002
        return EVEN + noise * (not deterministic), None


@pytest.mark.parametrize(
    ("policy", "variance"),
    [
        (lambda seen: stats.uniform(np.tile(EVEN - 0.2, (len(seen), 1)), 0.4), 0.4**2 / 12),
        (
            lambda seen: torch.distributions.Normal(torch.tensor(EVEN).repeat(len(seen), 1), 0.05),
            0.05**2,
        ),
        (NoisyPolicy(EvenPolicy("wait-4"), 0.05), 0.05**2),
        (OwnNoise(), 0.4**2 / 12),
    ],
)
def test_noise_is_scored(policy, variance):
    result = ds.evaluate(policy, "wait-4", slots=2 * FEW, deterministic=False)
    cost = noisy_fixed_cost(2, 0.5, 0.05, EVEN, EVEN**2 + variance)
    assert result.noisy and abs(result.cost - cost) < 3 * result.error < cost - 1.32
    assert result == ds.evaluate(policy, "wait-4", slots=2 * FEW, deterministic=False)


class Slow:
    """Defers `share(age)` of what the even policy does."""

    def __init__(self, share):
        self.share = share

    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        age = np.where(episode_start, 0, 0 if state is None else state + 1)
        return np.outer(self.share(age), EVEN), age


def test_a_slow_start_is_not_scored():
    result = ds.evaluate(Slow(lambda age: age > 300), "wait-4", slots=FEW)
    assert abs(result.cost - 1.32) < 3 * result.error < 0.005 and not result.noisy


def test_a_cost_that_never_settles_is_flagged():
    with pytest.warns(UserWarning, match="still drifts"):
        result = ds.evaluate(Slow(lambda age: 1 - 0.9998**age), "wait-4", slots=1)
    assert np.ptp(result.gap_bounds) > 0.02


def test_rare_requests_are_flagged():
    rare = arrays_of(ds.Scenario(psi=[1, 100], p=[0.9, 1e-4], max_wait=2))
    assert "carry 53% of" in rarity_doubts(rare, 512, 512)[0] and not rarity_doubts(rare, 512, 8192)
    stuck = ds.Scenario(
        p=[[0.1], [0.9]], transition=[[1 - 1e-9, 1e-9], [1e-7, 1 - 1e-7]], max_wait=2
    )
    assert rarity_doubts(arrays_of(stuck), 512, 8192)


def test_bad_answers_are_named_and_clipping_is_flagged():
    with pytest.raises(ValueError, match=r"shape \(\d+, 4\), a fraction for each"):
        ds.evaluate(lambda seen: seen[:, 0], "wait-4")
    with pytest.warns(UserWarning, match="clipped for 100%"):
        ds.evaluate(lambda seen: np.full((len(seen), 4), -1.0), "wait-4", slots=1)


def test_regret_has_the_mean_of_the_cost_with_less_noise():
    played = ds.rollout(EvenPolicy("wait-8"), "wait-8", slots=600, runs=128)
    cost, own, reference = (
        x[:, 50:].mean(axis=1) for x in (played.cost, played.regret, played.reference_regret)
    )
    excess = REFERENCE["waits"]["wait-8"]["even_cost"] - ds.solve("wait-8").cost
    assert abs((own - reference).mean() - excess) < 3 * own.std() / 128**0.5
    assert own.std() < cost.std() / 8 and played.regret.min() >= 0
    assert 0 < reference.mean() < 0.002


def test_recorded_regret_is_that_of_a_rollout():
    policy = EvenPolicy("wait-16")
    played = ds.rollout(policy, "wait-16", slots=30, seed=4)
    env = record_regret(gym.make("DeferredService-v0", scenario="wait-16"))
    library = make_vec_env("wait-16", for_learning=False, regret=True)
    for _ in range(2):
        library.seed(4)
        (seen, info), _ = env.reset(seed=4), library.reset()
        assert info["regret"] == info["reference_regret"] == 0
        for own, reference in zip(played.regret, played.reference_regret, strict=True):
            action = policy(seen)
            seen, *_, info = env.step(action)
            for told in info, library.step(action[None])[3][0]:
                assert (told["regret"], told["reference_regret"]) == pytest.approx((own, reference))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled", "single"])
def test_the_reference_starts_anew_with_each_episode(mode):
    """If it plays itself, its regret is the reference's in every slot."""
    policy, options = OptimalPolicy("wait-8"), {"scenario": "wait-8", "max_episode_steps": 7}
    if mode == "single":
        env = record_regret(Autoreset(gym.make("DeferredService-v0", **options)))
    else:
        env = record_regret(gym.make_vec("DeferredService-v0", 3, autoreset_mode=mode, **options))
    seen, _ = env.reset(seed=0, options={"pending": [1] * 8})
    for step in range(40):
        seen, _, _, ended, info = env.step(policy(seen))
        for told in info, info.get("final_info", info):
            assert told["regret"] == pytest.approx(told["reference_regret"], abs=1e-5)
        mask = ended & (mode == "Disabled") | (np.arange(3) == step - 2)
        if mode != "single" and mask.any():
            seen, _ = env.reset(options={"reset_mask": mask})


def test_the_expected_cost_of_an_episode():
    env, cost = gym.make_vec("DeferredService-v0", 40_000, scenario="wait-4"), 0.0
    env.reset(seed=9)
    for _ in range(20):
        cost -= env.step(np.tile(EVEN, (40_000, 1)))[1]
    found, error = sampled_episode_cost(EvenPolicy("wait-4"), ds.load_scenario("wait-4"), 20)
    assert abs(found - cost.mean()) < 3 * cost.std() / 200 and error < cost.std() / 600


def best_plan(scenario, work, ahead):
    """Return the first deferrals of the cheapest schedule for `work`, and then `ahead`."""
    demand = np.vstack([work, ahead])
    slots, waits = len(demand), len(work) - 1

    def amounts(x):
        deferred = np.vstack([x.reshape(-1, waits), np.zeros(waits)])
        return demand + np.c_[np.roll(deferred, 1, axis=0), np.zeros(slots)], deferred

    def cost(x):
        z, u = amounts(x)
        return ((z.sum(axis=1) - u.sum(axis=1)) ** 2).sum() + scenario.d * (u**2).sum()

    free = {"type": "ineq", "fun": lambda x: (amounts(x)[0][:, 1:] - amounts(x)[1]).ravel()}
    start = np.zeros((slots - 1) * waits)
    found = minimize(
        cost,
        start,
        bounds=[(0, None)] * len(start),
        constraints=free,
        tol=1e-12,
        options={"maxiter": 500},
    )
    return found.x[:waits]


@pytest.mark.parametrize("forecast", [True, False])
def test_replanning_plays_the_best_plan(forecast):
    moves, rng = np.array([[0.8, 0.2], [0.4, 0.6]]), np.random.default_rng(0)
    p = np.array([[0.1, 0.1, 0.1], [0.2, 0.3, 0.5]])
    scenario = ds.Scenario(psi=[1, 2, 3], p=p, d=0.05, transition=moves, max_wait=[0, 1, 3])
    policy = ReplanPolicy(scenario, forecast=forecast)
    for phase in 0, 1, 0, 1:
        pending, size = rng.uniform(0, 2, 3), rng.choice([0, 3])
        means = [np.linalg.matrix_power(moves, t)[phase] @ p * [1, 2, 3] for t in range(1, 7)]
        ahead = [[a, b, 0, c] for a, b, c in means[:3]] + [[m.sum(), 0, 0, 0] for m in means[3:]]
        work = np.r_[pending, size]
        deferred = policy(np.r_[pending, 0, 0, size, np.eye(2)[phase]]) * work[1:]
        assert deferred == pytest.approx(
            best_plan(scenario, work, forecast * np.array(ahead)), abs=3e-3
        )


def test_replanning_with_one_slot_has_an_exact_score():
    line = ds.evaluate(lambda o: (o[:, 0] + o[:, 1]) / 3 / np.maximum(o[:, 1], 1), "default")
    assert ds.evaluate(ReplanPolicy("default", forecast=False), "default").cost == pytest.approx(
        line.cost, rel=1e-6
    )


def test_the_best_constant():
    best, arrays = ConstantPolicy.best(MIXED).fraction, arrays_of(MIXED)
    costs = [fixed_cost(arrays, np.full(2, best + shift)) for shift in (0, -1e-4, 1e-4, 0.3)]
    assert np.argmin(costs) == 0
