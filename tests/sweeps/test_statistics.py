import itertools
import math

import numpy as np
import pytest
from scipy import stats

from deferred_service.evaluation import CurvePoint, Score
from deferred_service.sweeps import chance_of_lower, interval, iqm, steps_to


def test_interquartile_mean():
    assert iqm([100, 1, 2, 6, -50]) == 3
    assert iqm([0, 0, 1, 2, 3, 6, 90, 90]) == 3


def test_intervals_cover_the_truth_about_as_often_as_they_say():
    assert interval([[1, 2, 3, 4]]) is None
    samples = np.random.default_rng(0).normal(size=(100, 20))
    covered = [low < 0 < high for low, high in (interval([list(each)]) for each in samples)]
    assert 0.86 <= np.mean(covered) < 1
    assert interval([[1] * 5, [3] * 5]) == (2, 2)  # resampling keeps the scenarios apart


def test_an_interval_is_the_percentiles_of_all_resamples():
    values = [0, 1, 3, 7, 20]
    means = [np.mean(sorted(each)[1:-1]) for each in itertools.product(values, repeat=5)]
    low, high = interval([values])
    assert np.mean(np.less(means, low)) < 0.03 > np.mean(np.greater(means, high))
    assert np.mean(np.less_equal(means, low)) > 0.02 < np.mean(np.greater_equal(means, high))
    assert interval([values[::-1], [2] * 6]) == interval([values, [2] * 6])


def test_runs_that_never_reach_a_gap_count_as_infinite():
    assert iqm([1, 2, 3, 4, math.inf]) == 3 and iqm([1, 2, 3, math.inf, math.inf]) == math.inf
    low, high = interval([[1, 2, 3, 4, math.inf]])
    assert (low, high) == (interval([[1, 2, 3, 4, 1e6]])[0], math.inf)
    assert interval([[math.inf] * 5]) == (math.inf, math.inf)


def test_a_sampled_gap_is_reached_by_its_upper_bound():
    scores = [Score(cost=1, optimal_cost=1, gap=0.009, bounds=(0.007, x)) for x in (0.011, 0.0099)]
    curve = [CurvePoint(n, 0, score) for n, score in enumerate(scores, 1)]
    assert (steps_to(curve, 0.01), steps_to(curve, 0.001)) == (2, math.inf)


def test_the_chance_of_beating_is_mann_and_whitneys():
    one, other = np.random.default_rng(0).integers(0, 6, (2, 9))
    expected = stats.mannwhitneyu(other, one[:7]).statistic / 63
    assert chance_of_lower([one[:7]], [other])[0] == pytest.approx(expected)
    assert chance_of_lower([[1], [5, 6]], [[2], [1]]) == (0.5, None)
    chance, (low, high) = chance_of_lower([range(5)], [range(5, 10)])
    assert chance == high == 1 and 0.5 < low < 0.8  # five seeds prove no certainty


@pytest.mark.parametrize("shifts", [[0.0], [1.0], [2.5], [0.5, 0.5, 1.5]])
def test_its_interval_holds_the_truth(shifts):
    """Of two normal variables a shift apart, the first is the lower with Φ(shift / √2)."""
    generator, truth = np.random.default_rng(0), stats.norm.cdf(np.array(shifts) / 2**0.5).mean()
    held = []
    for _ in range(300):
        ones, others = generator.normal(size=(2, len(shifts), 5))
        low, high = chance_of_lower(ones, others + np.array(shifts)[:, None])[1]
        held.append(low <= truth <= high)
    assert 0.93 <= np.mean(held) < 0.995
