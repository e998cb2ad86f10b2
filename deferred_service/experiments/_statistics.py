"""Interquartile means over training seeds, with bootstrap intervals (Agarwal et al., 2021)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import trim_mean

MIN_SEEDS = 5
_RESAMPLES = 10_000


def iqm(values: ArrayLike) -> float:
    """Return the mean without the lowest and the highest quarter, each rounded down."""
    return float(trim_mean(values, 0.25))


def interval(strata: Sequence[Sequence[float]]) -> tuple[float, float] | None:
    """Return a 95 % percentile interval for the IQM of all values, resampling each stratum.

    Return None if a stratum has too few seeds for the interval to mean anything.
    """
    if min(map(len, strata)) < MIN_SEEDS:
        return None
    generator = np.random.default_rng(0)
    draws = np.hstack([generator.choice(sorted(each), (_RESAMPLES, len(each))) for each in strata])
    low, high = np.quantile(trim_mean(draws, 0.25, axis=1), [0.025, 0.975])
    return float(low), float(high)
