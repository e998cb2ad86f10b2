"""A policy that reads the other rows of its batch has no score, and any other keeps its own."""

import numpy as np
import pytest
import torch
from scipy import stats

import deferred_service as ds
from deferred_service.baselines import NoisyPolicy
from deferred_service.evaluation import method_for

EVEN = np.arange(1, 5) / np.arange(2, 6)


def even(seen, factor=1.0):
    return np.tile(EVEN, (len(seen), 1)) * factor


def by_max(seen):
    return even(seen, (1.3 - 0.5 * seen[:, :4] / max(seen.max(), 1e-9)).clip(0, 1.2))


class Remembers:
    def __init__(self, function):
        self.function = function

    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        return self.function(seen), seen


class SharesItsState:
    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        level = np.zeros((len(seen), 1)) if state is None else state
        return even(seen, 1 - level / 10), level / 2 + seen[:, 4].mean()


def own_noise(function, width=0.02):
    generator = np.random.default_rng(0)
    return lambda seen: function(seen) + generator.uniform(-width, width, (len(seen), 4))


def lagging():
    """Written for one environment, it keeps its memory outside the state."""
    last = [0.0]

    def policy(seen):
        before, last[0] = last[0], seen[0, 4]
        return even(seen, 1 - before / 10)

    return policy


MIXING = {
    "an earlier first row": lagging(),
    "the largest": by_max,
    "the mean": lambda o: 0.7 + 0.05 * np.tanh(o[:, :4] - o[:, :4].mean(axis=0)),
    "any request": lambda o: even(o, 1 if o[:, 4].any() else 0.8),
    "all requests": lambda o: even(o, 0.8 if o[:, 4].all() else 1),
    "the first row": lambda o: even(o, 1 if o[0, 4] else 0.8),
    "the size": lambda o: even(o, 0.8 if len(o) == 1 else 1),
    "the place": lambda o: even(o, np.linspace(0.9, 1, len(o))[:, None]),
    "a rare row": lambda o: even(o, 0.8 if o[:, 0].max() > 1.9 else 1),
    "with noise": NoisyPolicy(by_max, 0.1),
    "as a distribution": lambda o: stats.norm(by_max(o), 0.1),
    "with noise of its own": own_noise(by_max),
    "with a state": Remembers(by_max),
    "through its state": SharesItsState(),
    "under much noise": own_noise(lambda o: even(o, 0.7 + o[:, 4].mean() / 8), 0.2),
}


@pytest.mark.parametrize("name", MIXING)
def test_with_longer_waits_it_is_refused(name):
    for seed in range(1 if "state" in name else 3):
        with pytest.raises(ValueError, match="on the other rows"):
            ds.evaluate(MIXING[name], "wait-4", slots=1, seed=seed)


def smoothing():
    level = np.zeros((8, 1))

    def policy(seen):
        level[:] = 0.99 * level + 0.01 * seen[:, 4:]  # it fails on any other size
        return even(seen, 1 - level / 4)

    return policy


def drifting():
    calls = []
    return lambda seen: calls.append(1) or even(seen, 1 - 2e-4 * len(calls))


def scripted():
    factors = iter(np.linspace(0.5, 1, 50))
    return lambda seen: even(seen, next(factors))


FAIR = {
    "squeezing": lambda: lambda o: even(o).squeeze(),
    "where no work is": lambda: lambda o: even(o, np.where(o[:, 4:], 1, [1, 1, 1, o.max() / 9])),
    "a sampler that rejects": lambda: lambda o: stats.beta(1 + 9 * o[:, :4], 0.7),
    "torch's": lambda: lambda o: torch.distributions.Beta(torch.tensor(1 + o[:, :4]), 0.7),
    "one coin for all": lambda: lambda o: even(o, np.random.random() > 0.05),  # noqa: NPY002
    "noise of its own": lambda: own_noise(even),
    "a memory of its own": smoothing,
    "a clock": drifting,
    "a script": scripted,
    "a state": lambda: Remembers(even),
}


@pytest.mark.parametrize("name", FAIR)
def test_a_policy_that_answers_each_row_by_itself_gets_no_warning(name):
    assert ds.rollout(FAIR[name](), "wait-4", slots=50, runs=8).cost.any()


@pytest.mark.parametrize("reads", [np.max, np.any, lambda rows: len(rows) == 1])
def test_with_one_slot_rollout_warns_and_scores_refuse(reads):
    def policy(seen):
        return np.full(len(seen), 0.25 + 0.1 * reads(seen[:, 0]))

    with pytest.warns(UserWarning, match="on the other rows"):
        ds.rollout(policy, "default", slots=20, runs=8)
    ds.rollout(policy, "default", slots=20)  # alone, it plays as it would in an environment
    with pytest.raises(ValueError, match="other rows"):
        ds.evaluate(policy, "default")
    with pytest.raises(ValueError, match="on the other rows"):
        method_for("default").sample(policy, True, 20, 0)


def test_rollout_asks_a_copy_so_that_a_learner_is_not_disturbed():
    calls = []
    with pytest.warns(UserWarning, match="on the other rows"):
        ds.rollout(Remembers(lambda o: calls.append(1) or by_max(o)), "wait-4", slots=20, runs=8)
    assert len(calls) == 20
