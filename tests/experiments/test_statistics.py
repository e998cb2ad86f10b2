import itertools

import numpy as np

from deferred_service.experiments.sweep._statistics import interval, iqm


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
