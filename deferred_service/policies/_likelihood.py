"""The log-probability of a fraction: its mass where it has one, and else its density.

So it is a density against length on (0, 1) plus a count of 1 on each atom, such as those that
clipping puts on 0 and 1. Two distributions with the same atoms have a true likelihood ratio.
"""

import numpy as np

from deferred_service.model import Floats
from deferred_service.policies._distributions import Distribution, FiniteDistribution

_FLOAT32 = 2e-7  # how far a recorded fraction may be from the atom that it was drawn as
_FIRST_STEP, _STEPS = 1e-2, 16  # the density is a difference over ±step, which is halved
_RESOLVED = 3e-3  # until it holds this share of the nearer tail: the density is then right to 1e-6
_ATOM = 0.75  # a mass that falls by less than this as its interval is halved sits in one point
_TINY = np.finfo(float).tiny


def log_probability(distribution: Distribution, fractions: Floats) -> Floats:
    """Return it for one fraction a row."""
    if isinstance(distribution, FiniteDistribution):
        hit = np.abs(distribution.fractions - fractions[:, None]) <= _FLOAT32
        return np.asarray(np.log((distribution.p * hit).sum(axis=1).clip(min=_TINY)))
    rows, at = np.arange(distribution.rows)[:, None], fractions[:, None]
    steps = np.r_[_FIRST_STEP / 2.0 ** np.arange(_STEPS - 2), 2 * _FLOAT32, _FLOAT32]
    # Within the distance to the nearer end, a difference does not reach the mass that sits there.
    inside = np.minimum(steps, np.minimum(at, 1 - at) / 2).clip(min=_TINY)
    masses = distribution.cdf(rows, at + inside) - distribution.cdf(rows, at - inside)
    tail = 0.5 - np.abs(distribution.cdf(rows, at) - 0.5)
    chosen = (masses > _RESOLVED * tail).sum(axis=1, keepdims=True).clip(max=_STEPS - 1)
    densities = np.take_along_axis(masses / (2 * inside), chosen, axis=1)[:, 0]
    atom = (inside[:, -1] < inside[:, -2]) & (masses[:, -1] > _ATOM * masses[:, -2])
    ends = distribution.cdf(rows, np.array([0, 1 - 1e-12]))
    found = np.select(
        [fractions <= 0, fractions >= 1, atom],
        [ends[:, 0], 1 - ends[:, 1], masses[:, -1]],
        densities,
    )
    return np.asarray(np.log(found.clip(min=_TINY)))
