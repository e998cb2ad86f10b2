"""`compare`: planted faults get the figures of theory, bad input is refused, nothing is changed."""

import pickle
import random
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO
from torch import nn

import deferred_service as ds
from deferred_service.envs import as_policy
from tests.truth import actors
from tests.truth.actors import Actor, bins, flat, logits, played, raw

ENV = logits()
ACTOR = Actor(ENV, actors.gaussian)
SEEN, ACTIONS = played(ACTOR, logits(), 150)


@pytest.fixture(scope="module")
def truth():
    return ds.ground_truth(ACTOR, ENV, gamma=0.9)


def at_right_angles(to, seed=0):
    """Return noise of the same length as `to`, with no part along it, and a mean of 0."""
    noise = np.random.default_rng(seed).normal(size=len(to))
    basis = np.linalg.qr(np.column_stack([np.ones(len(to)), to]))[0]
    noise -= basis @ (basis.T @ noise)
    return noise * np.linalg.norm(to) / np.linalg.norm(noise)


def test_a_planted_bias(truth):
    values, advantages = truth.value(SEEN), truth.advantage(SEEN, ACTIONS)
    figures = truth.compare(
        SEEN,
        ACTIONS,
        values=values.mean() + 1.2 * (values - values.mean()) + 3,
        advantages=torch.tensor(0.7 * advantages)[:, None],
        gradient=[1.5 * each for each in truth.gradient()],
    )
    gap = ds.evaluate(as_policy(ACTOR, ENV), "default").gap
    assert all(type(each) is float for each in figures.values())
    assert figures == pytest.approx(
        {"gap": gap, "gap_with_noise": gap, "value_error": 0.2, "value_bias": 3}
        | {"advantage_error": 0.3, "advantage_correlation": 1}
        | {"gradient_error": 0.5, "gradient_cosine": 1}
    )
    of_q = truth.compare(SEEN, ACTIONS, q=truth.q(SEEN, ACTIONS) - 2)
    assert (of_q["value_error"], of_q["value_bias"]) == pytest.approx((0, -2), abs=1e-9)


def test_planted_noise(truth):
    advantages, gradient = truth.advantage(SEEN, ACTIONS), flat(truth.gradient())
    figures = truth.compare(
        SEEN,
        ACTIONS,
        advantages=advantages + 2 * at_right_angles(advantages),
        gradient=gradient + 3 * at_right_angles(gradient),
    )
    spread = advantages.var() / np.mean(advantages**2)
    assert figures["advantage_error"] == pytest.approx(2)
    assert figures["advantage_correlation"] == pytest.approx((1 + 4 / spread) ** -0.5)
    assert figures["gradient_error"] == pytest.approx(3)
    assert figures["gradient_cosine"] == pytest.approx(10**-0.5)


@pytest.mark.parametrize(("centering", "by_request"), [(True, 0), ("by_request", 5)])
def test_what_centring_shifts_is_no_error(centering, by_request):
    truth = ds.ground_truth(ACTOR, logits(center_rewards=centering))
    values = 1.1 * truth.value(SEEN) + 7 + by_request * SEEN[:, 1]
    figures = truth.compare(SEEN, ACTIONS, values=values)
    assert figures["value_error"] == pytest.approx(0.1) and "value_bias" not in figures


def test_a_critics_parameters_are_left_out_of_the_gradients_figures():
    agent = Actor(ENV, actors.gaussian)
    agent.critic = nn.Linear(2, 1)
    truth = ds.ground_truth(agent, ENV)
    *own, weight, bias = truth.gradient()
    assert not weight.any() and not bias.any()
    figures = truth.compare(SEEN, ACTIONS, gradient=[*own, weight + 9, None])
    assert figures["gradient_error"] < 1e-6


def test_a_truth_of_0_has_no_error():
    actor = Actor(ENV, actors.plain)
    truth, own = ds.ground_truth(actor, ENV), actor(torch.tensor(SEEN))
    with pytest.warns(UserWarning, match="true advantage cannot be told from 0"):
        assert "advantage_error" not in truth.compare(SEEN, own, advantages=np.ones(len(SEEN)))


@pytest.mark.parametrize("name", ["default", "wait-4"])
def test_nothing_is_changed_and_training_does_not_reach_the_truth(name):
    env = wrappers.NormalizeReward(wrappers.NormalizeObservation(logits(name)))
    actor = Actor(env, actors.gaussian)
    actor.net.insert(1, nn.BatchNorm1d(8)).insert(3, nn.Dropout())
    seen, actions = (each[-8:] for each in played(actor.eval(), env, 199))
    actor.train()(torch.tensor(seen)).loc.sum().backward()

    def state():
        tensors = [*actor.state_dict().values(), actor.net[0].weight.grad, torch.get_rng_state()]
        generators = random.getstate(), np.random.get_state(), env.unwrapped.np_random  # noqa: NPY002
        modes = [each.training for each in actor.modules()], actor.free.grad
        statistics = env.return_rms, env.env.obs_rms, env.unwrapped.__raw_observations__()
        return pickle.dumps([[each.numpy() for each in tensors], generators, modes, statistics])

    before = state()
    with torch.inference_mode():
        truth = ds.ground_truth(actor, env, rollouts=16)
        figures = truth.compare(seen, actions, values=np.arange(8), gradient=truth.gradient())
    late = ds.ground_truth(actor, env, rollouts=16)
    assert state() == before
    actor.net[0].weight.data += 1
    assert late.compare(seen, actions, values=np.arange(8), gradient=truth.gradient()) == figures


def test_an_actor_that_cannot_be_kept_is_refused_once_it_has_changed(monkeypatch):
    Path("moving.py").write_text("level = 0.3\ndef act(seen): return 0 * seen[:, 0] + level\n")
    monkeypatch.syspath_prepend(".")
    truth = ds.ground_truth(__import__("moving").act, raw())
    sys.modules["moving"].level = 0.4
    with pytest.raises(ValueError, match="has changed since ground_truth"):
        truth.value([0, 2])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_scripted_module_and_a_method(truth):
    network = Actor(ENV, actors.plain).net
    expected = flat(ds.ground_truth(network, ENV).gradient())
    for actor in torch.jit.script(network), network.forward:
        assert flat(ds.ground_truth(actor, ENV).gradient()) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"observations": SEEN[:, :1]}, r"got shape \(150, 1\)"),
        ({"observations": SEEN.reshape(10, 15, 2)}, "flatten the steps and copies"),
        ({"observations": SEEN[:0]}, r"got shape \(0, 2\)"),
        ({"observations": "seen"}, "observations must be one in"),
        ({"observations": SEEN * np.nan}, "must be finite"),
        ({"actions": ACTIONS[1:]}, r"must have shape \(150, 1\)"),
        ({"actions": ACTIONS + 7}, "outside Box.*more than the actor's noise explains"),
        ({"values": np.ones(3)}, r"values must have shape \(150,\)"),
        ({"advantages": np.full(150, np.inf)}, "advantages must be finite"),
        ({"values": np.ones(150), "q": np.ones(150)}, "not both"),
        ({"gradient": [torch.ones(3)]}, "form of truth.gradient.*5 parts"),
        ({"gradient": [None] * 5}, "after backward"),
        ({"gradient": 3}, "form of truth.gradient"),
    ],
)
def test_bad_input_is_refused(truth, arguments, words):
    with pytest.raises(ValueError, match=words):
        truth.compare(**{"observations": SEEN, "actions": ACTIONS} | arguments)


def test_a_draw_from_before_clipping_counts_as_the_environment_takes_it():
    truth = ds.ground_truth(Actor(raw(), actors.clipped), raw())
    assert truth.q([0, 2], [-0.2]) == truth.q([0, 2], [0])
    with pytest.raises(ValueError, match="must be in Discrete"):
        ds.ground_truth(Actor(bins(), actors.categorical, 3), bins()).q([0, 2], 3)


class Remembering:
    def __init__(self, waits):
        self.waits, self.calls = waits, 0

    def __call__(self, seen):
        self.calls += 1
        return np.full((len(seen), self.waits), 1 / self.calls)


class Recurrent(Remembering):
    def predict(self, seen, **_):
        return np.zeros((len(seen), self.waits)), seen


@pytest.mark.parametrize("kind", [Remembering, Recurrent])
@pytest.mark.parametrize(("name", "waits"), [("default", 1), ("wait-4", 4)])
def test_an_actor_with_memory_is_refused(kind, name, waits):
    with pytest.raises(ValueError, match=r"has memory.*rollout"):
        ds.ground_truth(kind(waits), raw(name))


def rounded_actions(name):
    env = logits(name)
    return wrappers.TransformAction(env, np.round, env.action_space)


def rounded_observations(name):
    env = logits(name)
    return wrappers.TransformObservation(env, lambda o: o.round(1), env.observation_space)


class Detached(Actor):
    def forward(self, seen):
        return super().forward(seen.detach())


@pytest.mark.parametrize(
    ("make", "name", "kind", "head", "words"),
    [
        (rounded_actions, "default", Actor, actors.plain, "map with jumps"),
        (rounded_actions, "wait-4", Actor, actors.gaussian, "map with jumps"),
        (rounded_observations, "wait-4", Actor, actors.gaussian, "rounds them"),
        (logits, "wait-4", Detached, actors.gaussian, "detaches them"),
        (logits, "default", Actor, lambda out, free: out.detach(), "as after sample"),
    ],
)
def test_what_cannot_be_differentiated_is_refused(make, name, kind, head, words):
    truth = ds.ground_truth(kind(env := make(name), head), env, rollouts=16)
    with pytest.raises(ValueError, match=f"no true gradient.*{words}"):
        truth.gradient()


def test_actors_without_a_gradient_and_environments_without_a_truth():
    with pytest.raises(ValueError, match=r"parameters are not known.*params="):
        ds.ground_truth(lambda seen: seen[:, 0] / 3, raw()).gradient()
    with pytest.raises(ValueError, match="greedy choice"):
        ds.ground_truth(DQN("MlpPolicy", bins(), buffer_size=1), bins()).gradient()
    with pytest.raises(ValueError, match="probabilities of this environment's demand"):
        ds.ground_truth(ACTOR, gym.make("DeferredServiceTrace-v0", demand=[2, 0, 3]))


def test_noise_that_an_actor_draws_itself_is_sampled_and_says_so():
    drawing = Actor(ENV, lambda out, free: actors.gaussian(out, free).rsample())
    with pytest.warns(UserWarning, match="the truth is sampled"):
        sampled = ds.ground_truth(drawing, ENV, gamma=0.9)
    exact, (values, errors) = ds.ground_truth(ACTOR, ENV, gamma=0.9), sampled.value(SEEN, se=True)
    assert sampled.method == "rollout" and np.all(np.abs(values - exact.value(SEEN)) < 5 * errors)
    assert flat(sampled.gradient()) == pytest.approx(flat(exact.gradient()), rel=0.2, abs=2e-3)


def test_calls_that_likely_mean_another_policy_get_a_warning():
    model = PPO("MlpPolicy", ENV, gamma=0.9)
    with pytest.warns(UserWarning, match="the actor has gamma=0.9; pass gamma="):
        ds.ground_truth(model, ENV)
    ds.ground_truth(model, ENV, gamma=0.99, deterministic=True)
    with pytest.warns(UserWarning, match="the truth has this actor's noise"):
        ds.ground_truth(ACTOR, ENV, deterministic=True)
    rollout = {"values": np.ones(len(SEEN)), "advantages": np.ones(len(SEEN))}
    with pytest.warns(UserWarning, match="noise that the actor lacks"):
        ds.ground_truth(ACTOR.net, ENV).compare(SEEN, ACTIONS, **rollout)
    ds.ground_truth(ACTOR.net, ENV, deterministic=True).compare(SEEN, ACTIONS, **rollout)


def test_a_gradient_by_name_and_a_bonus_as_a_tensor(truth):
    by_name = dict(zip(dict(ACTOR.named_parameters()), truth.gradient(), strict=True))
    assert truth.compare(SEEN, ACTIONS, gradient=by_name)["gradient_error"] < 1e-6
    with pytest.raises(ValueError, match="unknown parameter"):
        truth.compare(SEEN, ACTIONS, gradient={"other": 1})
    bonuses = torch.tensor([0.25], requires_grad=True), 0.25
    first, second = (ds.ground_truth(ACTOR, ENV, entropy_bonus=each) for each in bonuses)
    assert first.value(SEEN[0]) == second.value(SEEN[0])
