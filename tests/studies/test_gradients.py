"""The study of gradients, against estimators whose bias and variance are known."""

import csv
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import deferred_service as ds
from deferred_service.studies.gradients import (
    CriticPoint,
    Estimator,
    Study,
    bias_and_variance,
    measure_estimators,
    overestimation,
    ppo_model,
    write_study,
)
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
    """With `g(x) = Σ xᵏ·c_k` the true gradient for the discount `x = gamma·lambda`, the estimate's
    mean is `g − x·g'/32`, as a rollout of 32 slots cuts off a share `k/32` of the terms `c_k`.
    """
    model = ppo_model("default", 0, gamma=0.7)
    for parameter in model.policy.value_net.parameters():
        parameter.data.zero_()

    def true(gamma):
        return flat(ds.ground_truth(model, model.get_env(), gamma=gamma).gradient())

    rows, aim = measure_estimators(model, "default", 0, rollouts=8), true(0.7)
    found = {(row.shared_arrivals, row.gae_lambda, row.batch): row for row in rows}
    for gae_lambda in 0, 0.6, 1:
        x = 0.7 * gae_lambda
        mean = true(x) - (true(1.01 * x) - true(0.99 * x)) / 0.02 / 32
        bias = np.linalg.norm(mean - aim) / np.linalg.norm(aim)
        for shared in False, True:
            small, large = (found[shared, gae_lambda, batch] for batch in (256, 1_024))
            assert large.bias == pytest.approx(bias, abs=0.01 + 3 * large.bias_se)
            assert small.variance == pytest.approx(4 * large.variance, rel=0.3)
    assert found[True, 1, 256].variance < found[False, 1, 256].variance / 2


@pytest.mark.slow
def test_a_new_critic_is_too_high_by_the_whole_return_and_then_learns():
    """It says about 0, where a slot's cost is at least the optimum's, in units of `psi²`."""
    first, *_, last = overestimation("DDPG", 0, 8_000)
    assert first.value_bias > 0.9 * ds.solve("default").cost / 4 / (1 - 0.9)
    assert abs(last.value_bias) < first.value_bias / 5


@pytest.mark.thorough
def test_the_files_have_each_seeds_numbers_and_the_tables_their_medians():
    settings = product("ab", (False, True), (0, 0.6, 0.95), (256, 1_024, 4_096, 16_384))
    study = Study(
        [
            Estimator(name, seed, 0.1, shared, gae_lambda, batch, bias, 0.01, 4 - 3 * shared, 0.1)
            for name, shared, gae_lambda, batch in settings
            for seed, bias in enumerate([0.9, 0.1, 0.3])
        ],
        [CriticPoint("TD3", 0, steps, 0.01, 6 - steps, 0.1) for steps in (2, 4, 6, 8)],
    )
    assert all(Path(name).stat().st_size for name in write_study(Path(), study))
    rows = list(csv.DictReader(Path("estimators.csv").read_text().splitlines()))
    assert [float(row["bias"]) for row in rows] == [row.bias for row in study.estimators]
    tables = Path("tables.md").read_text()
    assert "| b | 0.95 | 0.30 ± 0.01 | 4 | 1 |" in tables and "| TD3 | -1.000 |" in tables


def test_bad_options_are_refused(cli):
    assert "seeds must be" in cli("gradients", "--seeds", 0, status=2)
