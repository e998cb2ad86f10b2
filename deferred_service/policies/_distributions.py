"""The distribution of the action for each row of a batch: a finite list, or its `cdf`.

It is in the units of whoever answered. `as_policy` turns it into that of the fraction.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from deferred_service.model import Array, Floats, Ints

_ROUNDING = 1e-6  # by which a float32 fraction may lie outside [0, 1] without counting as clipped

# P(action ≤ z) in the given rows of the batch. The two arguments broadcast.
Cdf = Callable[[Ints, Floats], Floats]


class NotExact(ValueError):
    """A policy can be simulated, but not scored exactly. The one argument says why."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]}, so it has no exact score; use rollout for this policy "
            "(on the command line: evaluate --slots N)"
        )


def is_clipped(actions: Array) -> Array:
    return np.asarray(np.abs(actions - 0.5) > 0.5 + _ROUNDING)


@dataclass(frozen=True, eq=False)
class FiniteDistribution:
    """Row `i` plays `actions[i, k]` with probability `p[i, k]`."""

    actions: Array  # (n, choices, *the shape of an action)
    p: Floats  # (n, choices)

    @classmethod
    def certain(cls, actions: Array) -> Self:
        return cls(actions[:, None], np.ones((len(actions), 1)))

    @property
    def noisy(self) -> bool:
        return bool(self.p.shape[1] > 1)

    @property
    def fractions(self) -> Floats:
        """The clipped actions `(n, choices)`, if each is one fraction."""
        return self.actions.reshape(self.p.shape).clip(0, 1)

    def mapped(self, function: Callable[[Array, int], Array]) -> "FiniteDistribution":
        """Return the distribution of `function(actions, their number)`."""
        flat = function(self.actions.reshape(self.p.size, *self.actions.shape[2:]), self.p.size)
        return FiniteDistribution(flat.reshape(*self.p.shape, *flat.shape[1:]), self.p)

    def clipped(self) -> Floats:
        """Return the probability of an action that is no fraction."""
        share: Floats = (self.p * is_clipped(self.actions).reshape(self.p.shape)).sum(axis=1)
        return share


@dataclass(frozen=True, eq=False)
class ContinuousDistribution:
    """That of any one number, by its cumulative distribution function, which may jump."""

    cdf: Cdf
    rows: int
    slip: float = 0.0  # by how much its quantiles may be off, where a table stands for a map
    strays: Floats | None = None  # `clipped`, of a policy that was clipped before its noise came
    noisy = True

    def clipped(self) -> Floats:
        """Return 1 where the median is no fraction. Tails are clipped as a matter of course."""
        if self.strays is not None:
            return self.strays
        ends = self.cdf(np.arange(self.rows)[:, None], np.array([-_ROUNDING, 1 + _ROUNDING]))
        return np.asarray((ends[:, 0] > 0.5) | (ends[:, 1] < 0.5), np.float64)


Distribution = FiniteDistribution | ContinuousDistribution


def normal_cdf(mean: Floats, std: Floats) -> Cdf:
    from scipy.special import ndtr

    if not (np.isfinite(mean) & np.isfinite(std) & (std > 0)).all():
        raise ValueError(
            "a Gaussian policy needs a finite mean and a finite standard deviation above 0, got "
            f"{mean.min():g} to {mean.max():g} and {std.min():g} to {std.max():g}"
        )
    return lambda rows, z: ndtr((z - mean[rows]) / std[rows])


def mixed_cdf(parts: list[Cdf], weights: Floats) -> Cdf:
    """Return `Σ_k weights[:, k]·parts[k]`."""

    def cdf(rows: Ints, z: Floats) -> Floats:
        terms = (weights[rows, k] * part(rows, z) for k, part in enumerate(parts))
        return sum(terms, np.zeros(()))

    return cdf


def noise_on(fractions: Floats, p: Floats, std: float) -> ContinuousDistribution:
    """Put Gaussian noise on clipped `fractions`, which have probabilities `p`."""
    parts = [normal_cdf(mean, np.full(len(p), std)) for mean in fractions.clip(0, 1).T]
    strays = FiniteDistribution(fractions, p).clipped()
    return ContinuousDistribution(mixed_cdf(parts, p), len(p), strays=strays)


def clipped_cdf(cdf: Cdf, low: float, high: float) -> Cdf:
    return lambda rows, z: np.where(z < low, 0.0, np.where(z >= high, 1.0, cdf(rows, z)))


def squashed_cdf(cdf: Cdf, low: float, high: float) -> Cdf:
    """Return the distribution of `tanh`, stretched from (−1, 1) to (low, high)."""

    def squashed(rows: Ints, z: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return cdf(rows, np.arctanh(np.clip(2 * (z - low) / (high - low) - 1, -1, 1)))

    return squashed
