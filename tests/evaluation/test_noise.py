"""Exact scores with noise, beside closed forms, another method, and simulation."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from scipy import stats
from torch import distributions as td

import deferred_service as ds
from deferred_service.baselines import ConstantPolicy, NoisyPolicy, OptimalPolicy, PlugInPolicy
from deferred_service.evaluation import budget, method_for
from deferred_service.solver import Solver
from tests.evaluation.noise_truth import clipped_moments, smooth_values, stepwise_cost
from tests.support import REFERENCE, random_scenario, seeds, wild_policy


def line(o):
    return 0.2 + 0.1 * o[:, 0]


def tensor(o):
    return torch.as_tensor(line(o))


@pytest.mark.parametrize("name", ["default", "bursty"])
@pytest.mark.parametrize(
    "policy",
    [
        NoisyPolicy(line, 0.25),
        lambda o: stats.norm(line(o), 0.25),
        lambda o: stats.norm(loc=line(o)[:, None], scale=0.25),
        lambda o: td.Normal(tensor(o), 0.25),
        lambda o: td.Independent(td.Normal(tensor(o)[:, None], 0.25), 1),
        lambda o: td.MultivariateNormal(tensor(o)[:, None], torch.eye(1) / 16),
    ],
)
def test_the_reference(name, policy):
    result = ds.evaluate(policy, name)
    assert result.cost == pytest.approx(REFERENCE["noise"][name]["cost"], rel=2e-6)
    assert (result.method, result.noisy) == ("exact", True)
    assert result.error < 2e-6 * result.cost


def covered(policy, scenario, truth, widest):
    result = method_for(scenario).evaluate(policy)
    assert abs(result.cost - truth) <= result.error <= widest * truth
    assert result.probability.min() >= 0 and result.regret.min() >= 0
    assert result.probability.sum() == pytest.approx(1)
    assert result.regret.sum() == pytest.approx(truth - result.optimal_cost, abs=3 * result.error)


def any_scenario(seed):
    return random_scenario(seed, arrival=(1, 1) if seed % 4 == 0 else (0.1, 0.95))


@pytest.mark.thorough
@given(seeds)
def test_the_error_covers_a_smooth_policys_true_cost(seed):
    scenario, rng = any_scenario(seed), np.random.default_rng(seed)
    pace, std, top = rng.normal(0, 3), rng.uniform(0.1, 0.6), max(scenario.psi)

    def mean(x, w):
        return 0.4 + 0.5 * np.sin((pace * x + 2 * w) / top)

    truth, _ = smooth_values(scenario, mean, std, 1)
    covered(lambda o: stats.norm(mean(*o.T[:2].astype(float)), std), scenario, truth, 3e-6)


def steps(seed):
    scenario, rng = any_scenario(seed), np.random.default_rng(seed)
    cuts = np.sort(rng.uniform(0, 0.7 * max(scenario.psi), 3))
    return scenario, rng, cuts, lambda o: cuts.searchsorted(o[:, 0], side="right")


@pytest.mark.thorough
@given(seeds)
def test_the_error_covers_the_true_cost_with_jumps_and_any_width_of_noise(seed):
    scenario, rng, cuts, where = steps(seed)
    means, stds = rng.uniform(-0.2, 1.2, 4), 10 ** rng.uniform(-1 if seed % 4 == 0 else -5, 0.5, 4)
    truth = stepwise_cost(
        scenario, cuts, lambda r, *ends: clipped_moments(means[r], stds[r], *ends)
    )
    mean, std = torch.tensor(means), torch.tensor(stds)
    covered(lambda o: td.Normal(mean[where(o)], std[where(o)]), scenario, truth, 1e-4)


@pytest.mark.thorough
@given(seeds)
def test_the_error_covers_a_discrete_policys_true_cost(seed):
    scenario, rng, cuts, where = steps(seed)
    offsets, chances = rng.uniform(0, 0.9, 4), rng.uniform(0.1, 0.9, 4)

    def moments(r, low, high):
        f, p = np.array([offsets[r], 1]), np.array([1 - chances[r], chances[r]])
        return (p * (low <= f) * (f < high)) @ f[:, None] ** np.arange(3)

    truth = stepwise_cost(scenario, cuts, moments)
    covered(lambda o: stats.bernoulli(chances[where(o)], offsets[where(o)]), scenario, truth, 1e-5)


@pytest.mark.thorough
@settings(max_examples=6)
@given(seeds)
def test_a_vanishing_noise_gives_the_score_without_noise(seed):
    scenario = random_scenario(seed, sizes=2, phases=2)
    policy = wild_policy(seed, max(scenario.psi))
    plain, noisy = (method_for(scenario).evaluate(p) for p in (policy, NoisyPolicy(policy, 1e-9)))
    assert abs(plain.cost - noisy.cost) <= plain.error + noisy.error


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("changes", "mean", "std"),
    [
        ({"psi": 1e-9}, 0.3, 0.2),
        ({"psi": 1e12}, 0.3, 0.2),
        ({"d": 1e9}, 1e-9, 1e-6),
        ({"psi": [1, 1000], "p": [0.9, 1e-4]}, 0.3, 0.01),
        ({"p": 1, "d": 0}, 0.5, 100),
        ({}, 0.25 + 1 / 64, 1e-6),  # a narrow peak in the very middle of a cell
    ],
)
def test_extreme_scales(changes, mean, std):
    scenario = ds.Scenario(**changes)
    truth = stepwise_cost(scenario, [], lambda _, *ends: clipped_moments(mean, std, *ends))
    covered(lambda o: stats.norm(mean, std), scenario, truth, 1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("std", [1e-6, 0.08])
def test_a_system_that_never_empties_and_cycles_or_rarely_switches(std):
    """With little noise it cycles. With more, it also stays in the last range for 1e5 slots."""
    scenario, cuts, means = ds.Scenario(p=1), np.array([0.7, 1.23]), np.array([0.47, 0.11, 0.97])
    last = 3 if std > 1e-3 else 2
    truth = stepwise_cost(
        scenario, cuts[: last - 1], lambda r, *ends: clipped_moments(means[r], std, *ends)
    )
    policy = NoisyPolicy(lambda o: means[cuts.searchsorted(o[:, 0], side="right")], std)
    covered(policy, scenario, truth, 1e-4)


def test_a_coarse_grid_owns_up_to_its_error(monkeypatch):
    monkeypatch.setattr(budget, "INTEGRANDS", 1)
    scenario, means = ds.Scenario(), [0.1, 0.9]
    truth = stepwise_cost(scenario, [0.41], lambda r, *ends: clipped_moments(means[r], 0.2, *ends))
    with pytest.warns(UserWarning, match="known only to"):
        result = ds.evaluate(NoisyPolicy(lambda o: 0.1 + 0.8 * (o[:, 0] >= 0.41), 0.2), scenario)
    assert 1e-5 < abs(result.cost - truth) <= result.error


class OwnTanh(td.Transform):
    domain, codomain, bijective, sign = td.constraints.real, td.constraints.real, True, 1

    def _call(self, x):
        return x.tanh()


def transformed(o, *transforms):
    return td.TransformedDistribution(td.Normal(tensor(o), 0.7), list(transforms))


def mixture(o):
    means = torch.stack([tensor(o), 1 - tensor(o)], dim=1)
    shares = td.Categorical(torch.tensor([0.8, 0.2]).expand(len(o), 2))
    return td.MixtureSameFamily(shares, td.Normal(means, torch.tensor([0.02, 0.3])))


KINDS = {
    "beta": lambda o: td.Beta(3 * tensor(o), 1.5),
    "uniform": lambda o: td.Uniform(tensor(o) - 0.3, 0.8),
    "laplace": lambda o: td.Laplace(tensor(o), 0.2),
    "cauchy": lambda o: td.Cauchy(tensor(o), 0.1),
    "gamma": lambda o: td.Gamma(2.0, 2 / tensor(o)),
    "gumbel": lambda o: td.Gumbel(tensor(o), 0.2),
    "exponential": lambda o: td.Exponential(1 / tensor(o)),
    "student": lambda o: td.StudentT(3.0, tensor(o), 0.1),
    "log-normal": lambda o: td.LogNormal(tensor(o).log(), 0.5),
    "bernoulli": lambda o: td.Bernoulli(tensor(o)),
    "two categories": lambda o: td.Categorical(torch.stack([1 - tensor(o), tensor(o)], dim=1)),
    "sigmoid": lambda o: transformed(o, td.SigmoidTransform()),
    "tanh, falling": lambda o: transformed(o, td.TanhTransform(), td.AffineTransform(0.5, -0.5)),
    "a user's tanh": lambda o: transformed(o, OwnTanh()),
    "mixture": mixture,
    "no batch": lambda o: td.Normal(0.3, 0.2),
    "scipy beta": lambda o: stats.beta(0.5, 1 / line(o)),
    "scipy truncated": lambda o: stats.truncnorm(-1, 2, line(o), 0.2),
    "scipy poisson": lambda o: stats.poisson(line(o) / 2),
    "scipy list": lambda o: stats.rv_discrete(values=([0, 1], [0.9, 0.1]))(loc=line(o) - 0.2),
    "noise on a choice": NoisyPolicy(lambda o: td.Bernoulli(tensor(o)), 0.1),
}


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:the action is clipped")
@pytest.mark.parametrize("kind", KINDS)
def test_a_long_simulation_with_the_librarys_own_sampler_agrees(kind):
    result = ds.evaluate(KINDS[kind], "default")
    regret = ds.rollout(KINDS[kind], "default", slots=70, runs=5_000).regret[:, 20:].mean(axis=1)
    margin = 4 * regret.std() / np.sqrt(len(regret))
    assert abs(result.cost - result.optimal_cost - regret.mean()) < margin < 0.04 * regret.mean()


@pytest.mark.parametrize("kind", ["beta", "scipy beta", "noise on a choice"])
def test_a_rollouts_seed_gives_the_noise_too(kind):
    before = torch.get_rng_state()
    one, same = (ds.rollout(KINDS[kind], "default", slots=30, seed=1).cost for _ in range(2))
    assert np.array_equal(one, same) and torch.equal(before, torch.get_rng_state())


def test_noisy_policy_as_a_policy():
    policy = NoisyPolicy(ConstantPolicy(0.5), 0.1)
    np.random.seed(0)  # noqa: NPY002
    actions, state = policy.predict(np.ones((4_000, 2)), deterministic=True)
    assert (actions.shape, actions.dtype, state) == ((4_000, 1), np.float32, None)
    assert actions.std() == pytest.approx(0.1, rel=0.05)
    assert policy([0, 2]).shape == (1,)
    assert ds.evaluate(policy, "busy") == ds.evaluate(policy, "busy", deterministic=False)
    best = OptimalPolicy("bursty")
    assert ds.evaluate(NoisyPolicy(best, 0), "bursty") == ds.evaluate(best, "bursty")
    assert ds.evaluate(best, "bursty", deterministic=False) == ds.evaluate(best, "bursty")
    assert ds.evaluate(policy, ds.Scenario(p=0)).cost == 0
    with pytest.raises(ValueError, match="std must be"):
        NoisyPolicy(best, -1)


def test_a_mean_far_outside_the_fractions_is_warned_of():
    for policy in NoisyPolicy(lambda o: line(o) - 1, 0.1), lambda o: stats.norm(line(o) - 1, 0.1):
        with pytest.warns(UserWarning, match="clipped for 100%"):
            ds.evaluate(policy, "default")


class Truncated(td.Normal):
    def sample(self, shape=()):
        return super().sample(shape).clamp(0.1, 0.3)


def one_coin_for_the_batch(rng):
    return lambda o: rng.random(len(o)) if rng.random() < 0.05 else line(o)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda o: Truncated(tensor(o), 0.2), "Truncated is not known"),
        (lambda o: td.VonMises(tensor(o), 9.0), "VonMises is not known"),
        (lambda o: transformed(o, td.AbsTransform()), "AbsTransform is not known"),
        (lambda o: stats.norm(torch.rand(len(o)).numpy(), 0.1), "two ways"),
        (lambda o: stats.norm(0.5, 0.1 + torch.rand(len(o)).numpy()), "two ways"),
        (one_coin_for_the_batch(np.random.default_rng(0)), "two ways"),
        (NoisyPolicy(NoisyPolicy(line, 0.1), 0.1), "on top of another"),
        (NoisyPolicy(PlugInPolicy(2, 1), 0.1), "returns a state"),
    ],
)
def test_noise_of_unknown_distribution_is_refused_and_the_way_out_works(policy, message):
    with pytest.raises(ValueError, match=f"{message}.*use rollout"):
        ds.evaluate(policy, "default")
    assert np.isfinite(ds.rollout(policy, "default", slots=5, runs=2).regret).all()


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda o: td.Categorical(torch.ones(len(o), 5)), "indices.*as_policy"),
        (lambda o: td.Normal(tensor(o)[:, None], tensor(o)), "must have shape"),
        (lambda o: stats.norm(line(o), -1), "invalid parameters"),
        (lambda o: stats.poisson(-line(o)), "invalid parameters"),
        (lambda o: td.Normal(tensor(o) * np.nan, 1.0, validate_args=False), "finite mean"),
    ],
)
def test_a_bad_distribution_is_named(policy, message):
    with pytest.raises(ValueError, match=message):
        ds.evaluate(policy, "default")


def test_exploitability_is_for_policies_without_noise():
    with pytest.raises(ValueError, match="without noise"):
        ds.exploitability(NoisyPolicy(line, 0.1), "default")


def test_the_cross_check_covers_noise(monkeypatch):
    solution = ds.solve("default")
    wrong = replace(solution, cost=1.0001 * solution.cost)
    monkeypatch.setattr(Solver, "solve", lambda *_: wrong)
    with pytest.raises(ds.NumericalError, match="cannot be trusted"):
        ds.evaluate(NoisyPolicy(line, 0.1), "default")
