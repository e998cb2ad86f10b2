"""Sampled values and gradients: against closed forms, exact ones, and simulations."""

import numpy as np
import pytest
import torch
from torch import distributions as D

import deferred_service as ds
from deferred_service.baselines import ConstantPolicy
from deferred_service.evaluation.exact import ExactMethod
from deferred_service.evaluation.sampled import SampledMethod
from tests.truth import actors
from tests.truth.actors import Actor, batched_bins, flat, logits, played, raw, slope_along

PHASES = ds.Scenario(
    psi=[1, 3],
    p=[[0.3, 0.05], [0.2, 0.6]],
    d=0.1,
    transition=[[0.9, 0.1], [0.3, 0.7]],
    max_wait=[0, 3],
)


def fixed_values(scenario, fraction, gamma, observation, first):
    """Return Q for a policy of one fraction, by carrying the moments of pending work forwards."""
    waits, phases = max(scenario.max_wait), len(scenario.p)
    new = np.zeros((len(scenario.psi) + 1, waits + 1))
    new[np.arange(1, len(new)), scenario.max_wait] = scenario.psi
    chances = np.column_stack([1 - np.sum(scenario.p, axis=1), scenario.p])
    transition = np.array(scenario.transition) if phases > 1 else np.ones((1, 1))
    pending, work = observation[:waits], np.append(observation[:waits], 0).astype(float)
    work[sorted(set(scenario.max_wait))] += observation[waits : waits + len(set(scenario.max_wait))]
    left = np.append(first * work[1:], 1)  # with a 1, so that second moments hold the first too
    q = (work.sum() - left[:-1].sum()) ** 2 + scenario.d * pending @ pending
    phase = observation[-phases:] if phases > 1 else np.ones(1)
    moments = phase[:, None, None] * np.outer(left, left)
    for slot in range(1, 300):
        moments, following = np.einsum("mn,mij->nij", transition, moments), np.zeros_like(moments)
        q += gamma**slot * scenario.d * np.trace(moments.sum(axis=0)[:-1, :-1])
        for (m, k), p in np.ndenumerate(chances):
            to_work = np.column_stack([np.eye(waits + 1, waits), new[k]])
            served = np.r_[1, [1 - fraction] * waits] @ to_work
            moved = np.vstack([fraction * to_work[1:], np.eye(waits + 1)[-1]])
            q += gamma**slot * p * served @ moments[m] @ served
            following[m] += p * moved @ moments[m] @ moved.T
        moments = following
    return q


def in_errors(misses, errors):
    """What has no error, as the advantage where no work can wait, must be exact. It gives NaN."""
    assert np.all(np.abs(misses[errors == 0]) < 1e-9)
    return misses / np.where(errors > 0, errors, np.nan)


@pytest.mark.parametrize("scenario", [ds.load_scenario("wait-4"), PHASES])
def test_values_and_their_standard_errors_against_second_moments(scenario):
    waits, gamma = max(scenario.max_wait), 0.9
    seen, actions = (
        each[3::4] for each in played(Actor(raw(scenario), actors.squashed), raw(scenario), 24)
    )
    q = np.array(
        [fixed_values(scenario, 0.6, gamma, *row) for row in zip(seen, actions, strict=True)]
    )
    value = np.array([fixed_values(scenario, 0.6, gamma, row, np.full(waits, 0.6)) for row in seen])
    scores = []
    for seed in range(25):
        values = ds.policy_values(
            ConstantPolicy(0.6), scenario, gamma=gamma, rollouts=32, seed=seed
        )
        found = values.value(seen, se=True), values.q(seen, actions, se=True)
        found += (values.advantage(seen, actions, se=True),)
        pairs = zip(found, (value, q, q - value), strict=True)
        scores.append([in_errors(mean - true, se) for (mean, se), true in pairs])
    assert isinstance(values, ds.PolicyValues) and values.method == "rollout"
    assert np.sqrt(np.nanmean(np.square(scores), axis=(0, 2))) == pytest.approx([1, 1, 1], abs=0.35)
    assert values.q(seen[0], actions[0]) == pytest.approx(q[0], rel=0.05)


@pytest.fixture
def sampling(monkeypatch):
    """Call this, and one slot of waiting is sampled too."""
    return lambda: monkeypatch.setattr(ExactMethod, "values", SampledMethod.values)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "head", "outputs", "gamma", "bonus"),
    [
        (logits, actors.gaussian, None, 0.6, 0),
        (raw, actors.beta, 2, 1, 0.5),
        (batched_bins, actors.categorical, 3, 0.8, 0.5),
    ],
)
def test_sampling_agrees_with_the_exact_truth(sampling, make, head, outputs, gamma, bonus):
    actor = Actor(env := make("bursty"), head, outputs)
    seen, actions = played(actor, make("bursty"), 12)

    def found(se=False, **options):
        truth = ds.ground_truth(actor, env, gamma=gamma, entropy_bonus=bonus, **options)
        gradient = (
            [flat(each) for each in truth.gradient(se=True)] if se else flat(truth.gradient())
        )
        return truth.value(seen, se=se), truth.q(seen, actions, se=se), gradient

    exact = found()
    sampling()
    samples = [found(se=True, seed=seed, rollouts=32) for seed in range(10)]
    for part, true in enumerate(exact):
        means, errors = np.transpose([each[part] for each in samples], (1, 0, 2))
        assert np.nanmean(in_errors(means - true, errors) ** 2) ** 0.5 == pytest.approx(1, abs=0.45)
        assert np.linalg.norm(means.mean(axis=0) - true) < 0.05 * np.linalg.norm(true)


def mean_reward(actor, fractions_of, scenario, runs):
    """Simulate on fixed arrivals and noise, in torch alone. Observations are scaled by hand."""
    (psi,), (waits,), ((p,),) = scenario.psi, scenario.max_wait, scenario.p
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(0)
        pending, costs = torch.zeros(runs, waits), []
        for _ in range(80):
            demand = psi * (torch.rand(runs, 1) < p)
            work = torch.cat([pending, demand], dim=1)
            deferred = fractions_of(actor, work) * work[:, 1:]
            served = work.sum(dim=1) - deferred.sum(dim=1)
            costs.append((served**2 + scenario.d * (pending**2).sum(dim=1)).double().mean())
            pending = deferred
    return -np.mean(costs[20:])


def through_logits(actor, work):
    answer = actor(work / 2)
    action = answer.sample() if isinstance(answer, D.Distribution) else answer
    return (0.5 + 0.5 * (action / 2).tanh() / np.tanh(2.5)).clamp(0, 1)


def through_bins(actor, work):
    below = actor(work).probs.cumsum(dim=2)[..., :2] < torch.rand(len(work), 4, 1)
    return 0.1 + 0.4 * below.sum(dim=2)


@pytest.mark.parametrize(
    ("make", "head", "outputs", "fractions_of", "step"),
    [
        (logits, actors.gaussian, None, through_logits, 0.02),
        pytest.param(logits, actors.plain, None, through_logits, 0.02, marks=pytest.mark.thorough),
        pytest.param(
            batched_bins, actors.each_of_three, 12, through_bins, 0.2, marks=pytest.mark.slow
        ),
    ],
)
def test_the_gradient_is_that_of_a_simulation_on_shared_arrivals(
    make, head, outputs, fractions_of, step
):
    scenario = ds.load_scenario("wait-4")
    actor = Actor(env := make(scenario), head, outputs)
    actor.net[0].weight.data *= 4  # so that the path through the observations matters
    truth = ds.ground_truth(actor, env, gamma=1, rollouts=256)
    gradient = flat(truth.gradient()) / truth.reward_scale
    other = np.random.default_rng(0).normal(size=len(gradient))
    for direction in (each / np.linalg.norm(each) for each in (gradient, other)):
        slope = slope_along(
            direction,
            actor.parameters(),
            lambda: mean_reward(actor, fractions_of, scenario, 8_000),
            step,
        )
        tolerance = (0.04 if make is batched_bins else 0.015) * np.linalg.norm(gradient)
        assert slope == pytest.approx(direction @ gradient, abs=tolerance)


@pytest.mark.slow
def test_sampled_figures_are_corrected_for_their_noise_and_cover(sampling, monkeypatch):
    """With so few rollouts, the advantages' noise would otherwise swell this error."""
    actor = Actor(env := logits(), actors.gaussian)
    seen, actions = played(actor, logits(), 200)
    seen, actions = np.tile(seen, (3, 1)), np.vstack([actions, actions - 0.3, actions + 0.3])
    exact, random = ds.ground_truth(actor, env, gamma=0.9), np.random.default_rng(0)
    values, advantages = exact.value(seen), exact.advantage(seen, actions)
    gradient = flat(exact.gradient())
    planted = {
        "values": 1.3 * values,
        "advantages": advantages + 0.5 * advantages.std() * random.normal(size=len(seen)),
        "gradient": gradient + gradient.std() * random.normal(size=len(gradient)),
    }
    true = exact.compare(seen, actions, **planted)
    sampling()
    found = [
        ds.ground_truth(actor, env, gamma=0.9, rollouts=16, seed=seed).compare(
            seen, actions, **planted
        )
        for seed in range(16)
    ]
    for name in true.keys() - {"gap", "gap_with_noise"}:
        scores = np.array([(each[name] - true[name]) / each[f"{name}_se"] for each in found])
        assert abs(scores.mean()) < 0.8 and 0.5 < scores.std() < 1.6, name


def test_gaps_with_longer_waits_say_that_they_are_sampled():
    scenario = "wait-4"
    actor = Actor(env := logits(scenario), actors.gaussian)
    figures = ds.ground_truth(actor, env).compare(*played(actor, logits(scenario), 4))
    score = ds.evaluate(ds.envs.as_policy(actor, env), scenario)
    assert figures["gap"] == pytest.approx(score.gap, abs=4 * figures["gap_se"])
    assert 0 < figures["gap_with_noise_se"] < 0.05 * score.gap


def test_sampled_values_refuse_a_policy_that_has_changed():
    actor = Actor(env := raw("wait-4"), actors.squashed)
    values = ds.policy_values(ds.envs.as_policy(actor, env), "wait-4")
    actor.free.data += 1
    with pytest.raises(ValueError, match="has changed"):
        values.value([0, 0, 0, 0, 2])
