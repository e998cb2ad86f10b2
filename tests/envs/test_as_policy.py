"""Any stack of wrappers is undone rightly, or refused."""

import copy
import pickle
import threading
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from hypothesis import given, settings
from scipy import stats
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import deferred_service as ds
from deferred_service.agents import make_vec_env
from deferred_service.baselines import NoisyPolicy
from deferred_service.envs import DeferredServiceEnv, as_policy
from tests.envs import stacks
from tests.envs.stacks import (
    ID,
    IMPURE,
    OURS,
    PURE,
    VECTOR,
    Halve,
    actor,
    build,
    half,
    stepped_costs,
)
from tests.support import seeds

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*precision lowered",  # Gymnasium's, about the bounds that its own wrappers give a Box
    "ignore:the action is clipped",
    "ignore:This process.*multi-threaded:DeprecationWarning",
)
QUARTER = 1.75  # the cost of deferring a quarter on `default`
Forked = partial(SubprocVecEnv, start_method="fork")


def agrees_or_is_refused(seed, containers):
    rng = np.random.default_rng(seed)
    names = [*rng.choice(list(OURS), rng.integers(2)), *rng.choice(list(PURE), rng.integers(5))]
    if impure := rng.random() < 0.3:
        names.insert(
            rng.integers(len(set(names) & set(OURS)), len(names) + 1), rng.choice(list(IMPURE))
        )
    container = containers[rng.integers(len(containers))]
    env = container([partial(build, names)] * rng.integers(1, 4)) if container else build(names)
    if container in (SyncVectorEnv, AsyncVectorEnv):
        for name in rng.choice(list(VECTOR), rng.integers(3)):
            env = VECTOR[name](env)
    elif container and rng.random() < 0.5:
        env = VecNormalize(VecMonitor(env), training=False)
        env.obs_rms.mean += 0.3
    try:
        try:
            policy = as_policy(actor, env)
        except ValueError as error:
            assert impure, (names, error)
            return
        assert not impure, names
        if "noisy rewards" not in names:  # it draws from the generator of the arrivals
            replayed = ds.rollout(policy, "bursty", slots=30, seed=seed).cost
            np.testing.assert_allclose(replayed, stepped_costs(actor, env, seed), 1e-4, 1e-6)
    finally:
        env.close()


@pytest.mark.thorough
@settings(max_examples=60)
@given(seeds)
def test_a_random_stack_agrees_with_stepping_it_or_is_refused(seed):
    agrees_or_is_refused(seed, [None, None, SyncVectorEnv, DummyVecEnv])


@pytest.mark.slow
@given(seeds)
def test_a_random_stack_in_subprocesses(seed):
    agrees_or_is_refused(seed, [AsyncVectorEnv, Forked])


def halved():
    return wrappers.TransformAction(gym.make(ID), lambda a: a / 2, None)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "make",
    [
        lambda: Halve(gym.make(ID)),
        lambda: AsyncVectorEnv([halved] * 2),
        lambda: AsyncVectorEnv([halved], autoreset_mode="Disabled", shared_memory=False),
        lambda: Forked([halved] * 2),
        lambda: SyncVectorEnv([halved] * 2, autoreset_mode="SameStep"),
        lambda: wrappers.vector.RescaleAction(gym.make_vec(ID, 300), 0, 2),
        lambda: wrappers.vector.DictInfoToList(
            wrappers.vector.RescaleAction(gym.make_vec(ID), 0, 2)
        ),
        lambda: VecHalve(make_vec_env(n_envs=3, for_learning=False)),
        lambda: Halve(gym.make("DeferredServiceTrace-v0", demand=[2, 0, 3])),
        lambda: Halve(gym.make(ID, max_episode_steps=1)),
        lambda: Halve(gym.make(ID, render_mode="human")),
        lambda: Halve(ds.Task(ds.Scenario(), 0, 1).make_env()),
    ],
)
def test_a_halved_action_is_scored_as_halved_also_after_close(make):
    env = make()
    policy = as_policy(half, env)
    env.close()
    assert ds.evaluate(policy, "default").cost == pytest.approx(QUARTER)


class VecHalve(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async(actions / 2)

    def step_wait(self):
        return self.venv.step_wait()


def test_noisy_policy_goes_outside_wrappers_that_change_the_actions_unit():
    with pytest.raises(ValueError, match=r"NoisyPolicy\(as_policy"):
        as_policy(NoisyPolicy(half, 0.1), wrappers.RescaleAction(gym.make(ID), -1, 1))
    inside = as_policy(NoisyPolicy(half, 0.1), wrappers.ClipAction(gym.make(ID)))
    outside = ds.evaluate(NoisyPolicy(half, 0.1), "default")
    assert ds.evaluate(inside, "default").cost == pytest.approx(outside.cost)


class OwnStep(DeferredServiceEnv):
    def step(self, action):
        return super().step(action / 2)


class Amounts(gym.ActionWrapper):
    def action(self, action):
        demand = self.unwrapped.__raw_observations__()[0, 1]
        return action / max(demand, 1)


class Waits(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.lock = threading.Lock()

    def step(self, action):
        return self.env.step(action / 2 if self.lock.locked() else action)


def clock_by_closure():
    env = gym.make(ID)
    return wrappers.TransformObservation(env, lambda o: o + (env._elapsed_steps or 0) / 1e3, None)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "make",
    [
        *(partial(build, [name]) for name in IMPURE),
        lambda: stacks.RarelyDrops(gym.make(ID), 1e-9),
        lambda: stacks.LateChange(gym.make(ID), 3_000),
        lambda: stacks.DrawsEachEpisode(gym.make(ID, max_episode_steps=-1)),
        lambda: SyncVectorEnv([lambda: stacks.DrawsEachEpisode(gym.make(ID))] * 3),
        lambda: stacks.Repeats(gym.make(ID, p=1)),
        lambda: Amounts(gym.make(ID, scenario="bursty")),
        lambda: Waits(gym.make(ID)),
        lambda: VecFrameStack(make_vec_env(), 2),
        lambda: wrappers.vector.TransformObservation(gym.make_vec(ID, 4), lambda o: o - o.mean(0)),
        lambda: wrappers.vector.TransformAction(gym.make_vec(ID, 2), lambda a: a * [[1], [0.5]]),
        OwnStep,
        clock_by_closure,
    ],
)
def test_memory_noise_and_what_cannot_be_checked_are_refused_with_the_way_out(make):
    with pytest.raises(ValueError, match=r"cannot undo .*function of raw observations"):
        as_policy(half, make())


def test_a_change_that_comes_only_while_scoring_is_refused_too():
    class Late(stacks.LateChange):
        def step(self, action):
            return super().step(action * 0.9)

    policy = as_policy(half, Late(gym.make(ID), 20_000))
    with pytest.raises(ValueError, match="Late has memory"):
        policy(np.ones((20_000, 2)))


def test_clipping_that_no_trial_reaches_is_kept():
    class Clips(gym.Wrapper):
        def step(self, action):
            seen, *rest = self.env.step(action)
            return seen.clip(0, 5), *rest

    assert as_policy(lambda seen: seen[:, 1] / 10, Clips(gym.make(ID)))([0, 9]) == [0.5]


def test_dict_and_discrete_observations():
    box, spaces = gym.spaces.Box(0, 2, (1,)), gym.spaces
    parts = spaces.Dict(x=box, w=box)
    env = wrappers.TransformObservation(gym.make(ID), lambda o: {"x": o[:1], "w": o[1:]}, parts)
    assert as_policy(lambda seen: seen["w"] / 8 + seen["x"], env)([0.5, 2]) == [0.75]
    env = wrappers.TransformObservation(gym.make(ID), lambda o: int(o[0] > 1), spaces.Discrete(2))
    table = torch.nn.Embedding.from_pretrained(torch.tensor([[0.25], [0.5]]))
    assert as_policy(table, env)([[0, 2], [1.5, 2]]).tolist() == [[0.25], [0.5]]


@pytest.mark.skipif(not hasattr(wrappers, "DiscretizeAction"), reason="new in Gymnasium 1.2")
def test_discrete_actions():
    env = wrappers.DiscretizeAction(gym.make(ID), bins=2)
    first = as_policy(lambda seen: np.zeros(len(seen), int), env)
    assert ds.evaluate(first, "default").cost == pytest.approx(QUARTER)
    for bad, message in (half, "must be in Discrete"), (lambda o: o, "return the argmax"):
        with pytest.raises(ValueError, match=message):
            ds.evaluate(as_policy(bad, env), "default")
    with pytest.raises(ValueError, match="does not fit the action space Discrete"):
        ds.evaluate(as_policy(lambda o: stats.norm(0, 1), env), "default")


def mapped(function, low=-2, high=2):
    return wrappers.TransformAction(gym.make(ID), function, gym.spaces.Box(low, high, (1,)))


@pytest.mark.thorough
@pytest.mark.parametrize(
    "function",
    [np.tanh, lambda a: 0.3 - a / 4, lambda a: a.clip(0.1, 0.6), lambda a: np.floor(4 * a) / 8],
)
def test_noise_goes_through_any_map_that_only_rises_or_only_falls(function):
    """The fractions of different slots are independent, so two of their moments give the cost."""
    cuts = np.linspace(-8, 8, 1_600_001)
    mass, fractions = np.diff(stats.norm.cdf(cuts, 0.4, 0.7)), function(cuts[1:] - 5e-6).clip(0, 1)
    f, ff = mass @ fractions, mass @ fractions**2
    truth = 4 * ff + 2 * f * (1 - f) + 2 * (1 - 2 * f + ff)
    result = ds.evaluate(as_policy(lambda o: stats.norm(0.4, 0.7), mapped(function)), "default")
    assert abs(result.cost - truth) <= result.error < 1e-5


@pytest.mark.thorough
def test_noise_under_other_maps_is_left_to_rollout():
    def strict(action):
        assert abs(action) <= 2
        return action / 2

    for function, message in (np.abs, "rises and falls"), (strict, "leaves the action space"):
        with pytest.raises(ValueError, match=f"{message}.*rollout"):
            ds.evaluate(as_policy(lambda o: stats.norm(0, 1), mapped(function)), "default")
    within = as_policy(lambda o: stats.uniform(0, 2), mapped(strict))
    assert ds.evaluate(within, "default").cost == pytest.approx(2.5)


@pytest.mark.parametrize("names", [["for_learning", "clip"], ["counts", "normalize rewards"]])
def test_a_policy_can_be_pickled_and_copied(names):
    policy, seen = as_policy(actor, build(names, "default")), [0.5, 2]
    assert pickle.loads(pickle.dumps(policy))(seen) == copy.deepcopy(policy)(seen) == policy(seen)
