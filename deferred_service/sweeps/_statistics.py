"""Statistics over training seeds, after Agarwal et al. (2021)."""

import inspect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.stats import bootstrap, norm, trim_mean

from deferred_service.model import Array

MIN_SEEDS = 5  # for an interval. A bootstrap of so few already tends to be too narrow.
_RESAMPLES = 10_000
_AT_ONCE = 10**7  # resampled values in memory
_NEVER = 1e100  # stands for infinity, on which SciPy's percentiles fail
# SciPy 1.15 renamed this argument.
_GENERATOR = "rng" if "rng" in inspect.signature(bootstrap).parameters else "random_state"

Strata = Sequence[Sequence[float]]


def iqm(values: ArrayLike) -> float:
    """Return the mean without the lowest and the highest quarter, each rounded down."""
    return float(trim_mean(values, 0.25))


def interval(strata: Strata) -> tuple[float, float] | None:
    """Return a 95 % percentile interval for the IQM of all values, resampling each stratum.

    Values may be infinite, and so may the ends. Return None if a stratum has too few seeds for the
    interval to mean anything.
    """
    if min(map(len, strata)) < MIN_SEEDS:
        return None
    ends = bootstrap(
        [np.minimum(sorted(each), _NEVER) for each in strata],  # the runs' order must not matter
        _pooled_iqm,
        n_resamples=_RESAMPLES,
        batch=min(_RESAMPLES, _AT_ONCE // sum(map(len, strata))),
        vectorized=True,
        method="percentile",
        **{_GENERATOR: np.random.default_rng(0)},
    ).confidence_interval
    low, high = (float(each) if each < math.sqrt(_NEVER) else math.inf for each in ends)
    return low, high


def _pooled_iqm(*strata: Array, axis: int) -> Any:
    return trim_mean(np.concatenate(strata, axis=axis), 0.25, axis=axis)


def chance_of_lower(ones: Strata, others: Strata) -> tuple[float, tuple[float, float] | None]:
    """Return P(one < other) + P(one = other) / 2, averaged over the strata, and a 95 % interval.

    The estimate t is the share of all pairs. A bootstrap would give the interval [1, 1] whenever
    five runs beat five others. This one holds every θ with |t − θ| ≤ 1.96·√V(θ), as Wilson's does
    for a proportion. For m and n runs, and k = (m + n)/2 − 1, Hanley and McNeil's variance is

        V(θ) = θ(1 − θ)·[1 + k·(1 − θ)/(2 − θ) + k·θ/(1 + θ)] / (m·n).

    The mean of S strata has the sum of theirs over S². V is concave, so strata that differ in θ
    make the interval wider than it need be.
    """
    shares = []
    for one, other in zip(ones, map(np.sort, others), strict=True):
        below, up_to = (other.searchsorted(one, side) for side in ("left", "right"))
        shares.append(1 - (below + up_to).mean() / 2 / len(other))
    m, n = (np.array([len(each) for each in strata]) for strata in (ones, others))
    t, k = float(np.mean(shares)), (m + n) / 2 - 1
    if min(*m, *n) < MIN_SEEDS:
        return t, None

    def excess(theta: float) -> float:
        spread = 1 + k * (1 - theta) / (2 - theta) + k * theta / (1 + theta)
        variance = theta * (1 - theta) * np.sum(spread / (m * n)) / len(m) ** 2
        return float(abs(t - theta) - norm.ppf(0.975) * math.sqrt(variance))

    inside = min(max(t, 1e-12), 1 - 1e-12)  # at t = 0 or 1, t itself is a root
    low, high = (end if t == end else float(brentq(excess, end, inside)) for end in (0.0, 1.0))
    return t, (low, high)
