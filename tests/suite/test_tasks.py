"""The ids that are ready to learn, and the worlds that must equal them."""

import copy
import hashlib

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import deferred_service as ds
from deferred_service.baselines import ConstantPolicy, NoisyPolicy
from deferred_service.envs import as_policy, for_learning
from deferred_service.envs.tasks import SKILLS, world, world_setup
from deferred_service.runs.standin import Worlds, spec_of
from deferred_service.solver.waits import file_name
from deferred_service.suite import TASKS
from tests.suite.playing import logits
from tests.support import ROOT

every_task = pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
IN_FULL_VIEW = [task for task in TASKS.values() if not task.form.notice]


def actions_for(env, steps):
    """Some lie outside the box. They need no generator, whose numbers a release may change."""
    shape = steps, *env.action_space.shape
    return 3.5 * np.sin(np.arange(np.prod(shape))).reshape(shape)


def trajectory(env, steps, seed=7):
    seen, rewards = [env.reset(seed=seed)[0]], []
    for action in actions_for(env, steps):
        observation, reward, terminated, truncated, _ = env.step(action)
        assert not terminated
        seen.append(env.reset()[0] if truncated else observation)
        rewards.append(reward)
    return np.array(seen), np.array(rewards)


def graded_env(task, tmp_path, seed=0):
    return gym.make(spec_of(Worlds(world.__name__, world_setup(task, seed), str(tmp_path or ""))))


def test_the_suite_has_its_skills_and_the_manual_its_tasks():
    assert len(TASKS) <= 18
    assert SKILLS == ("basics", "delay", "memory", "size", "scale", "noise")
    manual = (ROOT / "docs/suite.md").read_text()
    assert all(f"`{name}`" in manual for name in TASKS)


def test_basic_is_the_default_scenario_in_the_form_of_for_learning():
    plain = for_learning(gym.make("DeferredService-v0"), center_rewards=False, logit_bound=3)
    env = gym.make("DeferredService-basic-v0")
    assert (env.observation_space, env.action_space) == (
        plain.observation_space,
        plain.action_space,
    )
    (seen, rewards), (expected, minus_costs) = trajectory(env, 450), trajectory(plain, 450)
    np.testing.assert_allclose(seen, expected, atol=1e-7)
    np.testing.assert_allclose(rewards, seen[:-1, 1] ** 2 + minus_costs, atol=1e-12)


@every_task
def test_gymnasiums_checker_accepts_it(task):
    with pytest.warns(UserWarning, match="symmetric and normalized"):  # its box is ±3
        check_env(gym.make(task.id).unwrapped, skip_render_check=True)


@every_task
def test_the_graded_world_equals_the_id(task):
    """Each has its own slot equation."""
    env, other = gym.make(task.id), graded_env(task, None)
    assert (env.observation_space, env.action_space) == (
        other.observation_space,
        other.action_space,
    )
    steps = task.form.episode + 50
    (seen, rewards), (their_seen, their_rewards) = trajectory(env, steps), trajectory(other, steps)
    np.testing.assert_allclose(seen, their_seen, atol=1e-6 * task.form.scale)
    np.testing.assert_allclose(rewards, their_rewards, atol=1e-9)
    assert all(map(env.observation_space.contains, seen))


# A digest of the demand, and weighted sums of the observations and of the rewards.
PINNED = {
    "basic": ("1f712905", 6.86889, 80.83953),
    "delay-16": ("1f712905", 6.86889, -65.96163),
    "delay-4": ("1f712905", 6.86889, -52.70559),
    "noise": ("1f712905", 6.86889, 84.77734),
    "notice-2": ("a2ded0be", 5.30614, 68.57092),
    "notice-4": ("a2ded0be", 12.30190, 51.54999),
    "scale-down": ("1f712905", 6.86889, 80.83953),
    "scale-up": ("1f712905", 6.86889, 80.83953),
    "size-2": ("810bd96f", 56.70978, 46.85674),
    "size-24": ("810bd96f", 42.59513, 21.02446),
    "size-8": ("810bd96f", 28.53292, -5.47064),
    "spikes": ("1f712905", 6.86889, 164.96144),
}


@every_task
def test_the_protocols_trajectory_is_frozen(task, tmp_path):
    """If this fails, the task needs a new id and the protocol a new number."""
    seen, rewards = trajectory(graded_env(task, tmp_path, seed=3), task.form.episode + 100)
    weights = np.cos(np.arange(len(rewards))) / task.form.scale
    demand = hashlib.sha256((seen[:, -1] > 0).tobytes()).hexdigest()[:8]
    found = demand, weights @ seen[1:].sum(axis=1), weights @ rewards
    assert found == pytest.approx(PINNED[task.name], abs=1e-4)


@pytest.mark.parametrize("delay", [4, 16])
def test_late_rewards_are_those_of_basic_and_all_are_paid(delay):
    _, due = trajectory(gym.make("DeferredService-basic-v0"), 400)
    _, paid = trajectory(gym.make(f"DeferredService-delay-{delay}-v0"), 400)
    for own, late in zip(due.reshape(2, 200), paid.reshape(2, 200), strict=True):
        assert late.tolist()[:-1] == [0] * delay + own.tolist()[: -delay - 1]
        assert late.sum() == pytest.approx(own.sum())


@pytest.mark.parametrize("slots", [2, 4])
def test_a_notice_shows_the_request_that_comes_so_many_slots_later(slots):
    env = gym.make(f"DeferredService-notice-{slots}-v0")
    seen = np.array([env.reset(seed=0)[0], *(env.step([3.0])[0] for _ in range(199))])
    demand = seen[1:, 0]  # all of which was deferred
    np.testing.assert_allclose(demand[slots:], seen[: -slots - 1, 1], atol=1e-6)
    assert abs(np.corrcoef(demand, seen[:-1, 1])[0, 1]) < 0.25


@pytest.mark.parametrize(("name", "share"), [("noise", 1), ("spikes", 0.01)])
def test_the_noise_has_no_mean_and_a_variance_of_four(name, share):
    plain, noisy = (gym.make(f"DeferredService-{each}-v0") for each in ("basic", name))
    noise = trajectory(noisy, 15_000)[1] - trajectory(plain, 15_000)[1]
    assert np.mean(noise != 0) == pytest.approx(share, rel=0.25)
    assert abs(noise.mean()) < 0.06
    assert noise.var() == pytest.approx(4, rel=0.45 if share < 1 else 0.05)


@pytest.mark.parametrize(("name", "factor"), [("scale-up", 100), ("scale-down", 0.01)])
def test_a_scale_multiplies_observations_and_rewards(name, factor):
    plain, scaled = (trajectory(gym.make(f"DeferredService-{n}-v0"), 50) for n in ("basic", name))
    for one, other in zip(plain, scaled, strict=True):
        np.testing.assert_allclose(factor * one, other, rtol=1e-6)


@every_task
def test_the_start_gap_is_the_least_that_needs_no_learning(task):
    """Noise around the middle of the box, as in uniform play, only adds to a convex cost."""
    never, middle = (ds.evaluate(ConstantPolicy(each), task.scenario).gap for each in (0, 0.5))
    assert task.start_gap == pytest.approx(min(never, middle), rel=5e-4)
    if task.name == "basic":
        assert ds.evaluate(NoisyPolicy(ConstantPolicy(0.5), 0.2), task.scenario).gap > middle


@every_task
def test_the_optimum_is_certified_without_any_training(task, cache_folder):
    solution = ds.solve(task.scenario)
    low, high = solution.cost_bounds
    assert 0 <= high / low - 1 < (0.002 if task.skill == "size" else 1e-6)
    assert not list(cache_folder.rglob(file_name(task.scenario)))


@pytest.mark.parametrize("task", IN_FULL_VIEW, ids=lambda task: task.name)
@pytest.mark.parametrize("copies", [None, 2])
def test_as_policy_undoes_a_task_in_full_view(task, copies):
    env = gym.make(task.id) if copies is None else gym.make_vec(task.id, copies)
    policy = as_policy(lambda seen: logits(0.8 - 0.5 * seen[:, :-1] / task.form.scale), env)
    observations = np.random.default_rng(0).uniform(0, 2, (9, max(task.scenario.max_wait) + 1))
    expected = 0.8 - 0.25 * observations[:, :-1]
    np.testing.assert_allclose(policy.predict(observations)[0], expected, atol=1e-5)


def test_demand_never_repeats_in_a_graded_run(tmp_path):
    def demand(env):
        return tuple(env.step([0.0])[0][1] for _ in range(60))

    env, other = (graded_env(TASKS["basic"], tmp_path) for _ in range(2))
    found = []
    for each in env, env, other:
        each.reset(seed=0)
        found += [demand(copy.deepcopy(each)), demand(each)]
    assert len(set(found)) == 6


def test_a_graded_runs_demand_comes_from_its_seed_alone(tmp_path):
    def demand(run, learners_seed):
        (folder := tmp_path / f"{run}-{learners_seed}").mkdir()
        return trajectory(graded_env(TASKS["basic"], folder, run), 60, learners_seed)[0].tolist()

    assert demand(0, 1) == demand(0, 2) != demand(1, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "steps", "seeds"),
    [("PPO", 20_000, 1), ("A2C", 20_000, 3), ("SAC", 2_500, 1), ("TD3", 2_500, 1)],
)
def test_stock_learners_learn_from_the_id_alone(algo, steps, seeds):
    """A2C updates on five steps, so its gap keeps moving between 0.03 and 5 % as it trains."""
    import stable_baselines3

    def gap(seed):
        env = gym.make("DeferredService-basic-v0")
        model = getattr(stable_baselines3, algo)("MlpPolicy", env, seed=seed).learn(steps)
        return ds.evaluate(as_policy(model, env), "default").gap

    assert np.median([gap(seed) for seed in range(seeds)]) < 0.15047 / 5
