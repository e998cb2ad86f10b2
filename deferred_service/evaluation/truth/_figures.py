"""How far a learner's numbers `x` are from a truth `t` that may be sampled.

    error = √(Σ(x − t)² / Σt²)        cosine = Σx·t / √(Σx²·Σt²)

A correlation is the cosine of the two, each less its mean. A sampled truth is the mean `m` of
independent folds. Its noise would swell an error and shrink a cosine, so `Σt²` is taken as `Σm²`
less the squared standard errors, which has no such bias.

A figure's standard error is the jackknife's over the folds. If only a share of the learner's rows
was used, the jackknife over groups of rows adds the doubt about the others.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from deferred_service.evaluation._policy_values import FOLDS, Samples, mean_and_error
from deferred_service.model import Floats, Ints

# What `compare` can give. A sampled figure also has its name with `_se`.
FIGURES = (
    *("gap", "gap_with_noise", "value_error", "value_bias", "value_correlation"),
    *("advantage_error", "advantage_correlation", "gradient_error", "gradient_cosine"),
)
_CLEAR = 3  # standard errors that `Σt²` must be above 0, or a ratio to it means nothing

_Figure = Callable[[Floats, Floats, Floats], float]  # of x, m, and the variance of m


def _power(x: Floats, mean: Floats, noise: Floats) -> float:
    return float(np.mean(mean**2 - noise))


def _squared_error(x: Floats, mean: Floats, noise: Floats) -> float:
    return float(np.mean((x - mean) ** 2 - noise)) / _power(x, mean, noise)


def _cosine(x: Floats, mean: Floats, noise: Floats) -> float:
    size = np.sqrt(np.mean(x**2) * abs(_power(x, mean, noise)))
    return float(np.mean(x * mean) / size) if size else 0.0


def _bias(x: Floats, mean: Floats, noise: Floats) -> float:
    return float(np.mean(x - mean))


def less_means(numbers: Floats, groups: Ints) -> Floats:
    """Subtract from each entry of the last axis the mean of its group."""
    rows = np.atleast_2d(numbers)
    means = np.array([np.bincount(groups, row) for row in rows]) / np.bincount(groups).clip(min=1)
    return np.asarray(rows - means[:, groups]).reshape(numbers.shape)


@dataclass(frozen=True, eq=False)
class Pair:
    """A learner's numbers `(n,)` beside the truth. Each method gives a figure under its name."""

    learned: Floats
    truth: Samples
    share: float = 1.0  # of the learner's rows, that these are

    def centred(self, groups: Ints | None = None) -> "Pair":
        groups = np.zeros(len(self.learned), np.intp) if groups is None else groups
        return Pair(less_means(self.learned, groups), less_means(self.truth, groups), self.share)

    def is_clear(self, nothing: float) -> bool:
        """Return whether the truth can be told from 0: from its noise, and from `nothing`."""
        power, error = Pair(self.learned, self.truth)._estimate(_power)  # of these rows alone
        return power > max(_CLEAR * error, nothing**2)

    def error(self, name: str) -> dict[str, float]:
        square, error = self._estimate(_squared_error)
        root = np.sqrt(max(square, 0))
        return self._named(name, root, np.sqrt(root**2 + error) - root)

    def cosine(self, name: str) -> dict[str, float]:
        cosine, error = self._estimate(_cosine)
        return self._named(name, np.clip(cosine, -1, 1), error)

    def bias(self, name: str) -> dict[str, float]:
        return self._named(name, *self._estimate(_bias))

    def _named(self, name: str, figure: float, error: float) -> dict[str, float]:
        return {name: float(figure)} | ({f"{name}_se": float(error)} if len(self.truth) > 1 else {})

    def _estimate(self, figure: _Figure) -> tuple[float, float]:
        """Return a figure and its standard error."""

        def of(learned: Floats, folds: Samples) -> float:
            mean, error = mean_and_error(folds)
            return figure(learned, mean, error**2)

        if len(self.truth) == 1:
            return of(self.learned, self.truth), 0.0
        folds = self.truth.reshape(FOLDS, -1, len(self.learned)).mean(axis=1)
        variance = _jackknife([of(self.learned, np.delete(folds, k, axis=0)) for k in range(FOLDS)])
        if self.share < 1:
            kept = np.arange(len(self.learned)) % FOLDS != np.arange(FOLDS)[:, None]
            others = _jackknife([of(self.learned[rows], folds[:, rows]) for rows in kept])
            variance += (1 - self.share) * others
        return of(self.learned, folds), float(np.sqrt(variance))


def _jackknife(without_each: list[float]) -> float:
    return float((len(without_each) - 1) * np.var(without_each))
