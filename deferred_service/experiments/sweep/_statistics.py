"""Interquartile means over training seeds, with bootstrap intervals (Agarwal et al., 2021)."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import bootstrap, trim_mean

from deferred_service.model import Array

MIN_SEEDS = 5
_RESAMPLES = 10_000
# SciPy 1.15 renamed this argument.
_GENERATOR = "rng" if "rng" in inspect.signature(bootstrap).parameters else "random_state"


def iqm(values: ArrayLike) -> float:
    """Return the mean without the lowest and the highest quarter, each rounded down."""
    return float(trim_mean(values, 0.25))


def interval(strata: Sequence[Sequence[float]]) -> tuple[float, float] | None:
    """Return a 95 % percentile interval for the IQM of all values, resampling each stratum.

    Return None if a stratum has too few seeds for the interval to mean anything.
    """
    if min(map(len, strata)) < MIN_SEEDS:
        return None
    low, high = bootstrap(
        [sorted(each) for each in strata],  # so that the order of the runs does not matter
        _pooled_iqm,
        n_resamples=_RESAMPLES,
        vectorized=True,
        method="percentile",
        **{_GENERATOR: np.random.default_rng(0)},
    ).confidence_interval
    return float(low), float(high)


def _pooled_iqm(*strata: Array, axis: int) -> Any:
    return trim_mean(np.concatenate(strata, axis=axis), 0.25, axis=axis)
