"""The study of gradients, against estimators whose bias and variance are known."""

import csv
from pathlib import Path

import numpy as np
import pytest

import deferred_service as ds
from deferred_service.experiments.gradients._estimator import bias_and_variance, measured, ppo
from tests.truth.actors import flat


@pytest.mark.parametrize("doubt", [0, 0.02])
def test_a_planted_bias_and_variance_are_found_within_their_standard_errors(doubt):
    """The noise of the sample's mean alone would read as a bias of 0.43, and not 0.3."""
    random, true, scores = np.random.default_rng(0), np.full(25, 0.2), []
    for _ in range(300):
        batches = 1.3 * true + 0.4 * random.normal(size=(20, 2, 25))
        errors = np.full(25, doubt)
        bias, bias_se, variance, variance_se = bias_and_variance(
            batches.mean(axis=1),
            (batches**2).sum(axis=2).mean(axis=1),
            true + errors * random.normal(size=25),
            errors,
        )
        scores.append([bias - 0.3, bias_se, variance - 4, variance_se])
    misses, errors = np.array(scores)[:, ::2], np.array(scores)[:, 1::2]
    assert np.all(np.abs(misses.mean(axis=0)) < [0.03, 0.05])
    assert np.all((np.abs(misses) < 2 * errors).mean(axis=0) > 0.88)
    assert np.all(errors.mean(axis=0) < 4 * misses.std(axis=0))


@pytest.mark.slow
def test_without_a_critic_lambda_is_a_discount():
    """So the estimate's mean is the true gradient for the discount `gamma·lambda`."""
    model = ppo("default", 0, gamma=0.7)
    for parameter in model.policy.value_net.parameters():
        parameter.data.zero_()

    def true(gamma):
        return flat(ds.ground_truth(model, model.get_env(), gamma=gamma).gradient())

    rows, aim = measured(model, "default", 0, rollouts=8), true(0.7)
    found = {(row.shared_arrivals, row.gae_lambda, row.batch): row for row in rows}
    for gae_lambda in 0, 0.6, 1:
        bias = np.linalg.norm(true(0.7 * gae_lambda) - aim) / np.linalg.norm(aim)
        for shared in False, True:
            small, large = (found[shared, gae_lambda, batch] for batch in (256, 1_024))
            assert large.bias == pytest.approx(bias, abs=0.01 + 3 * large.bias_se)
            assert small.variance == pytest.approx(4 * large.variance, rel=0.3)
    assert found[True, 1, 256].variance < found[False, 1, 256].variance / 2


@pytest.mark.slow
def test_the_command_writes_its_figures_and_their_numbers(cli):
    printed = cli("gradients", "--quick", "--seeds", 1, "--out", "out", "--json")
    assert all(Path("out", name).stat().st_size for name in printed["files"])
    rows = list(csv.DictReader(Path("out/estimators.csv").read_text().splitlines()))
    assert [float(row["bias"]) for row in rows] == [row["bias"] for row in printed["estimators"]]
    for learner in "DDPG", "TD3", "SAC":
        first, *_, last = (row for row in printed["critics"] if row["learner"] == learner)
        assert first["value_bias"] > abs(last["value_bias"])  # a new critic says 0


def test_bad_options_are_refused(cli):
    assert "seeds must be" in cli("gradients", "--seeds", 0, status=2)
