"""The distribution of the action for each row of a batch: a finite list, or its `cdf`.

It is in the units of whoever answered. `as_policy` turns it into that of the fraction.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from deferred_service.model import Array, Floats, Ints

_ROUNDING = 1e-6  # by which a float32 fraction may lie outside [0, 1] without counting as clipped
_MUCH_CLIPPED = 0.1  # of the requests; a trained actor strays less often

# P(action ≤ z) in the given rows of the batch. The two arguments broadcast.
Cdf = Callable[[Ints, Floats], Floats]
_FLOAT32 = 2e-7  # how far a recorded fraction may be from the atom that it was drawn as
_FIRST_STEP, _STEPS = 1e-2, 16  # a density is a difference over ±step, which is halved
_RESOLVED = 3e-3  # until it holds this share of the nearer tail: the density is then right to 1e-6
_ATOM = 0.75  # a mass that falls by less than this as its interval is halved sits in one point
_TINY = np.finfo(float).tiny


class NotExact(ValueError):
    """A policy can be simulated, but not scored exactly. The one argument says why."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]}, so it has no exact score; use rollout for this policy "
            "(on the command line: evaluate --slots N)"
        )


def is_clipped(actions: Array) -> Array:
    return np.asarray(np.abs(actions - 0.5) > 0.5 + _ROUNDING)


def clipping_warnings(share: float) -> list[str]:
    """Return a warning's text if `share`, of the requests, is too much to clip unnoticed."""
    if share <= _MUCH_CLIPPED:
        return []
    return [
        f"the action is clipped for {share:.0%} of the requests. Actions are fractions from "
        "0 to 1; pass an actor with another range through as_policy, or rescale it"
    ]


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


def log_probability(distribution: Distribution, fractions: Floats) -> Floats:
    """Return that of one fraction a row: its mass where it has one, and else its density.

    So it is a density against length on (0, 1) plus a count of 1 on each atom, such as those that
    clipping puts on 0 and 1. Two distributions with the same atoms have a true likelihood ratio.
    """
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
