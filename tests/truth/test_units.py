"""Values in the learner's units, against `policy_values` with the wrappers undone by hand."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from gymnasium.wrappers import vector
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import deferred_service as ds
from deferred_service.agents import make_vec_env
from deferred_service.baselines import ConstantPolicy, NoisyPolicy
from deferred_service.envs import OneHotArrival, as_policy, for_learning
from tests.truth import actors
from tests.truth.actors import Actor, bins, logits, raw

NAME, GAMMA = "bursty", 0.9
SCENARIO = ds.load_scenario(NAME)
LARGEST = max(SCENARIO.psi)
_random = np.random.default_rng(0)
RAW = np.column_stack(
    [
        _random.uniform(0, LARGEST, 40) * (_random.random(40) < 0.8),
        _random.choice([0, *SCENARIO.psi], 40),
        np.eye(2)[_random.integers(2, size=40)],
    ]
).astype(np.float32)
FRACTIONS = _random.uniform(0.05, 0.95, (40, 1))
COSTS = ds.policy_values(ConstantPolicy(0.25), NAME, gamma=GAMMA)


def constant(action):
    def actor(seen):
        count = len(next(iter(seen.values())) if isinstance(seen, dict) else seen)
        return np.full((count, 1), action)

    return actor


def same(values):
    return values


def check(env, see=same, action_for=same, scale=1.0, shift=0.0):
    truth = ds.ground_truth(constant(action_for(0.25)), env, gamma=GAMMA)
    seen, actions, level = see(RAW), action_for(FRACTIONS), shift / (1 - GAMMA)
    assert truth.reward_scale == pytest.approx(scale, rel=1e-5) and truth.method == "exact"
    assert truth.value(seen) == pytest.approx(level - scale * COSTS.value(RAW), rel=1e-5)
    assert truth.q(seen, actions) == pytest.approx(
        level - scale * COSTS.q(RAW, FRACTIONS), rel=1e-5
    )
    expected = -scale * COSTS.advantage(RAW, FRACTIONS)
    assert truth.advantage(seen, actions) == pytest.approx(expected, abs=1e-4 * scale)
    return truth


def logit(fraction):
    low = 1 / (1 + np.exp(5))
    inside = low + fraction * (1 - 2 * low)
    return np.log(inside / (1 - inside))


def scaled(observations):
    return observations / np.array([LARGEST, LARGEST, 1, 1], np.float32)


def transformed(function, env=None):
    env = env or raw(NAME)
    shape = function(env.observation_space.high).shape
    return wrappers.TransformObservation(env, function, spaces.Box(-np.inf, np.inf, shape))


@pytest.mark.parametrize(
    "make",
    [
        lambda: for_learning(raw(NAME)),
        lambda: for_learning(gym.make_vec("DeferredService-v0", 3, scenario=NAME)),
        lambda: make_vec_env(NAME, n_envs=2, center_rewards="by_request"),
    ],
)
def test_our_adapters_scale_rewards_but_do_not_centre_the_truth(make):
    check(make(), scaled, logit, LARGEST**-2)


def test_one_observation_gives_a_float_and_tensors_will_do():
    truth = check(raw(NAME))
    one = truth.q(RAW[0], FRACTIONS[0])
    assert isinstance(one, float) and truth.q(RAW[0], FRACTIONS[0], se=True) == (one, 0)
    assert truth.q(torch.tensor(RAW, requires_grad=True), torch.tensor(FRACTIONS[:, 0]))[0] == one
    assert truth.value([0.3, 1.234, 1, 0]) == pytest.approx(-COSTS.value([0.3, 1.234, 1, 0]))


@pytest.mark.parametrize(
    "function",
    [
        np.log1p,
        np.sqrt,
        lambda o: o @ np.array([[1, 1, 0, 2], [1, -1, 0, 0], [0, 3, 1, 0], [0, 0, 0, 1]], "f"),
        lambda o: np.concatenate([o[..., ::-1], o[..., :1] * o[..., 1:2]], axis=-1),
    ],
)
def test_any_map_that_shows_the_state_is_undone(function):
    check(transformed(function), function)


def test_dicts_one_hot_arrivals_and_rescaled_actions():
    box = spaces.Box(-np.inf, np.inf, (2,))

    def split(o):
        return {"phase": o[..., 2:], "amounts": -o[..., :2]}

    space = spaces.Dict(phase=box, amounts=box)
    env = wrappers.RescaleAction(wrappers.TransformObservation(raw(NAME), split, space), -1, 1)
    check(env, split, lambda fraction: 2 * fraction - 1)
    check(env := OneHotArrival(raw(NAME)), env.observation)


def test_discrete_actions():
    actor = Actor(env := bins(NAME), actors.categorical, 3)
    truth, choices = ds.ground_truth(actor, env, gamma=GAMMA), np.arange(40) % 3
    costs = ds.policy_values(as_policy(actor, env), NAME, gamma=GAMMA)
    assert truth.q(RAW, choices) == pytest.approx(-costs.q(RAW, 0.1 + 0.4 * choices), rel=1e-5)
    every = np.transpose([truth.advantage(RAW, np.full(40, k)) for k in range(3)])
    p = actor(torch.tensor(RAW)).probs.detach().numpy()
    assert (p * every).sum(axis=1) == pytest.approx(0, abs=1e-5)


class Tripled(gym.Wrapper):
    def step(self, action):
        seen, reward, *rest = self.env.step(action)
        return seen, 3 * reward, *rest


def test_rewards_are_followed_through_wrappers():
    check(wrappers.TransformReward(Tripled(raw(NAME)), lambda r: r / 30 + 2), scale=0.1, shift=2)


def warmed(env, steps=50):
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(steps):
        env.step(env.action_space.sample())
    return env


def test_gymnasiums_normalisers_count_as_they_were_at_the_call():
    inner = vector.NormalizeObservation(gym.make_vec("DeferredService-v0", 8, scenario=NAME))
    paying = vector.NormalizeReward(inner)
    env = warmed(vector.ClipReward(paying, -10, 10))
    mean, std = inner.obs_rms.mean.copy(), np.sqrt(inner.obs_rms.var + 1e-8)
    truth = check(env, lambda o: (o - mean) / std, scale=paying.return_rms.var.item() ** -0.5)
    before = truth.value((RAW - mean) / std)
    for _ in range(100):
        env.step(np.ones((8, 1), np.float32))
    assert np.array_equal(truth.value((RAW - mean) / std), before)


def test_vec_normalize():
    env = VecNormalize(DummyVecEnv([lambda: raw(NAME)] * 2))
    PPO("MlpPolicy", env, n_steps=64, seed=0).learn(128)
    check(env, env.normalize_obs, scale=env.ret_rms.var**-0.5)


def own_normalisers():
    copies = [lambda: wrappers.NormalizeReward(raw(NAME))] * 2
    return warmed(gym.vector.SyncVectorEnv(copies))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_ready_id_is_refused_with_its_own_cause_and_the_way_out_works(make):
    env, seen, actions = make("DeferredService-basic-v0"), [[0, 1.0], [0.2, 0]], [[0.0], [0.0]]
    actor, words = Actor(env, actors.gaussian), r"graded task.*saves over never.*for_learning\(gym"
    truth = ds.ground_truth(actor, env)
    for refused in (
        lambda: truth.value(seen),
        truth.gradient,
        lambda: ds.ground_truth(actor, env, entropy_bonus=0.1),
    ):
        with pytest.raises(ValueError, match=words) as caught:
            refused()
        assert "wrapper" not in str(caught.value)
    with pytest.warns(UserWarning, match=words):
        assert "value_correlation" in truth.compare(seen, actions, values=[0, 1])
    instead = for_learning(make("DeferredService-v0", scenario="default"))
    assert np.isfinite(ds.ground_truth(actor, instead).value(seen)).all()


def test_a_ready_id_that_hides_its_phase_does_not_blame_a_wrapper():
    env = gym.make("DeferredService-notice-2-v0")
    with pytest.raises(ValueError, match="graded task"):
        ds.ground_truth(Actor(env, actors.plain), env).value(env.reset(seed=0)[0])


@pytest.mark.parametrize("make", [lambda: wrappers.ClipReward(raw(NAME), -1, 0), own_normalisers])
def test_without_a_known_scale_only_figures_that_need_none_are_given(make):
    actor = Actor(raw(NAME), actors.clipped)
    truth, known = (ds.ground_truth(actor, env, gamma=GAMMA) for env in (make(), raw(NAME)))
    assert truth.reward_scale is None
    for refused in lambda: truth.value(RAW), truth.gradient:
        with pytest.raises(ValueError, match=r"no fixed multiple.*without that wrapper"):
            refused()
    with pytest.warns(UserWarning, match=r"no fixed multiple.*errors are left out"):
        figures = truth.compare(
            RAW,
            FRACTIONS,
            values=known.value(RAW) / 7,
            advantages=known.advantage(RAW, FRACTIONS) / 7,
            gradient=[-each for each in known.gradient()],
        )
    del figures["gap"], figures["gap_with_noise"]
    expected = {"value_correlation": 1, "advantage_correlation": 1, "gradient_cosine": -1}
    assert figures == pytest.approx(expected)


def test_a_policy_for_the_raw_problem_has_values_too():
    policy = NoisyPolicy(ConstantPolicy(0.3), 0.2)
    truth = ds.ground_truth(policy, raw(NAME), gamma=1)
    costs = ds.policy_values(policy, NAME, gamma=1)
    assert truth.value(RAW) == pytest.approx(-costs.value(RAW), abs=1e-5)  # near 0, from float32


def test_the_entropy_bonus_against_a_simulation():
    """The deviation depends on the state, so the bonus moves advantages and the gradient too."""

    def head(out, free):
        return actors.squashed(out[:, :1], 2 * out[:, 1:] + free)

    actor, runs, gamma, weight = Actor(env := raw(), head, 2).double(), 50_000, 0.6, 0.8
    truth, start = ds.ground_truth(actor, env, gamma=gamma, entropy_bonus=weight), [0.5, 2.0]
    seen, returns = torch.tensor([start] * runs).double(), 0
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(0)
        for slot in range(20):
            (x, w), action = seen.T, (normal := actor(seen)).sample()
            u, bonus = action[:, 0] * w, -weight * normal.log_prob(action)[:, 0]
            returns += gamma**slot * (bonus - (x + w - u) ** 2 - x**2)
            seen = torch.stack([u, 2.0 * (torch.rand(runs) < 0.5)], dim=1)
    error = returns.std().item() / runs**0.5
    assert truth.value(start) == pytest.approx(returns.mean().item(), abs=4 * error)
    assert (
        abs(ds.ground_truth(actor, env, gamma=gamma).value(start) - truth.value(start)) > 20 * error
    )

    def mean_reward():  # a slot's, as the limit of (1 − gamma)·V
        return 1e-7 * ds.ground_truth(actor, env, gamma=1 - 1e-7, entropy_bonus=weight).value(start)

    gradient = actors.flat(ds.ground_truth(actor, env, gamma=1, entropy_bonus=weight).gradient())
    direction = np.random.default_rng(0).normal(size=len(gradient)) / len(gradient) ** 0.5
    slope = actors.slope_along(direction, actor.parameters(), mean_reward, 5e-3)
    assert slope == pytest.approx(direction @ gradient, abs=1e-3 * np.linalg.norm(gradient))


@pytest.mark.parametrize(
    "function", [lambda o: o[..., :2], lambda o: o[..., 1:], lambda o: (4 * o).round()]
)
def test_an_observation_that_hides_the_state_has_no_value(function):
    truth = ds.ground_truth(constant(0.25), transformed(function))
    with pytest.raises(ValueError, match=r"does not show the whole state.*policy_values"):
        truth.value(function(RAW))
    assert set(truth.compare(function(RAW), FRACTIONS)) == {"gap", "gap_with_noise"}


def test_a_few_clipped_rows_are_left_out_of_a_comparison():
    def clip(observations):
        return np.minimum(observations, np.array([0.9 * LARGEST, 99, 1, 1], np.float32))

    truth = ds.ground_truth(constant(0.25), transformed(clip), gamma=GAMMA)
    with pytest.warns(UserWarning, match="some rows are left out"):
        figures = truth.compare(clip(RAW), FRACTIONS, values=-COSTS.value(RAW))
    assert figures["value_error"] < 1e-4


def test_raw_observations_are_not_taken_for_the_learners():
    with pytest.raises(ValueError, match="matches no state of this environment"):
        ds.ground_truth(constant(0.0), logits(NAME)).value(RAW)
