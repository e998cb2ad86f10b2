"""Sampled scores and regret with longer waits."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import Autoreset
from scipy import stats
from stable_baselines3 import PPO, TD3
from stable_baselines3.common.noise import OrnsteinUhlenbeckActionNoise

import deferred_service as ds
from deferred_service.agents import make_vec_env
from deferred_service.baselines import (
    ConstantPolicy,
    EvenPolicy,
    NoisyPolicy,
    OptimalPolicy,
)
from deferred_service.evaluation import budget, method_for, record_regret
from deferred_service.evaluation.sampled import interval_of
from deferred_service.model import arrays_of
from deferred_service.solver.waits import rarity_warnings
from tests.support import REFERENCE
from tests.waits.truth import noisy_fixed_cost

EVEN = np.array([1 / 2, 2 / 3, 3 / 4, 4 / 5])
FEW = 2**14


def holds(result, cost):
    low, high = result.gap_bounds
    return low <= cost / result.optimal_cost - 1 <= high


@pytest.mark.thorough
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


@pytest.mark.thorough
def test_the_bounds_hold_as_often_as_they_claim():
    policy = EvenPolicy("wait-4")
    results = [ds.evaluate(policy, "wait-4", slots=1, seed=seed) for seed in range(150)]
    assert 135 <= sum(holds(each, 1.32) for each in results) <= 148  # 142.5 ± 2.7
    errors = np.array([(each.cost - 1.32) / each.error for each in results])
    assert 0.85 < errors.std() < 1.2 and abs(errors.mean()) < 0.25


@pytest.mark.thorough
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


@pytest.mark.thorough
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


@pytest.mark.thorough
def test_one_coin_for_the_whole_batch_widens_the_bounds():
    """As in the ε-greedy of DQN. The spread of the runs alone is far too small."""
    coins = np.random.default_rng(1)

    def policy(seen):
        return np.tile(EVEN * (coins.random() > 0.1), (len(seen), 1))

    env, cost = gym.make_vec("DeferredService-v0", 4096, scenario="wait-4"), []
    env.reset(seed=0)
    for _ in range(200):
        cost.append(-env.step(EVEN * (coins.random((4096, 1)) > 0.1))[1].mean())
    results = [ds.evaluate(policy, "wait-4", slots=4 * FEW, seed=0) for _ in range(12)]
    assert sum(holds(each, np.mean(cost[10:])) for each in results) >= 10
    assert all(each.noisy for each in results)


def test_an_interval_leans_towards_rare_costly_slots():
    tables = np.random.default_rng(0).binomial(1, 0.02, (1_000, 16, 32)).astype(float)
    found = [interval_of(table, False, 0) for table in tables]
    assert sum(each.high < 0.02 for each in found) <= 35  # 25 are due; Student's alone has 49


@pytest.mark.parametrize("noise", ["use_sde", "Ornstein"])
def test_noise_with_memory_is_refused(noise):
    env = gym.make("DeferredService-v0", scenario="wait-4")
    if noise == "use_sde":
        model = PPO("MlpPolicy", env, use_sde=True)
    else:
        model = TD3(
            "MlpPolicy",
            env,
            buffer_size=1,
            action_noise=OrnsteinUhlenbeckActionNoise(np.zeros(4), np.ones(4)),
        )
    with pytest.raises(ValueError, match=f"{noise}.*cannot be scored with its noise"):
        ds.evaluate(model, "wait-4", deterministic=False)


class Slow:
    """Defers `share(age)` of what the even policy does."""

    def __init__(self, share):
        self.share = share

    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        age = np.where(episode_start, 0, 0 if state is None else state + 1)
        return np.outer(self.share(age), EVEN), age


@pytest.mark.thorough
def test_a_slow_start_is_not_scored():
    result = ds.evaluate(Slow(lambda age: age > 300), "wait-4", slots=FEW)
    assert abs(result.cost - 1.32) < 3 * result.error < 0.005 and not result.noisy


@pytest.mark.thorough
def test_a_cost_that_never_settles_is_flagged():
    with pytest.warns(UserWarning, match="still drifts"):
        result = ds.evaluate(Slow(lambda age: 1 - 0.9998**age), "wait-4", slots=1)
    assert np.ptp(result.gap_bounds) > 0.02


def test_rare_requests_are_flagged():
    rare = arrays_of(ds.Scenario(psi=[1, 100], p=[0.9, 1e-4], max_wait=2))
    assert "carry 53% of" in rarity_warnings(rare, 512, 512)[0] and not rarity_warnings(
        rare, 512, 8192
    )
    stuck = ds.Scenario(
        p=[[0.1], [0.9]], transition=[[1 - 1e-9, 1e-9], [1e-7, 1 - 1e-7]], max_wait=2
    )
    assert rarity_warnings(arrays_of(stuck), 512, 8192)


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
    found, error = method_for("wait-4").episode_cost(EvenPolicy("wait-4"), 20, True)
    assert abs(found - cost.mean()) < 3 * cost.std() / 200 and error < cost.std() / 600


@pytest.mark.parametrize("scenario", ["wait-16", "bursty"])
def test_regret_in_blocks_of_runs_is_that_of_all_at_once(scenario, monkeypatch):
    def regrets():
        env = record_regret(gym.make_vec("DeferredService-v0", 25, scenario=scenario))
        env.reset(seed=0)
        for step in range(12):
            if step == 6:
                env.reset(options={"reset_mask": np.arange(25) % 3 == 0, "pending": 1})
            info = env.step(np.full(env.action_space.shape, 0.7))[4]
            yield info["regret"], info.get("reference_regret", info["regret"])

    whole = list(regrets())
    monkeypatch.setattr(budget, "OUTCOME_NUMBERS", 2_000)
    monkeypatch.setattr(budget, "METERED_STATES", 10)
    np.testing.assert_allclose(list(regrets()), whole, rtol=1e-4, atol=1e-4)
