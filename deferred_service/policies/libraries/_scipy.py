"""The frozen distributions of `scipy.stats`."""

import sys
from typing import Any

import numpy as np

from deferred_service.model import Array, Floats, Ints
from deferred_service.policies._distributions import (
    Cdf,
    ContinuousDistribution,
    Distribution,
    FiniteDistribution,
    NotExact,
)
from deferred_service.policies.libraries._library import Library, LibraryDistribution, as_column

_TAIL = 1e-15  # of a discrete distribution without an end, which is left out
_MOST_CHOICES = 10_000  # of a discrete distribution: a batch of them must fit into memory


class SciPy(Library):
    def read(self, answer: Any, indices: bool) -> Any:
        if is_frozen(answer):
            return LibraryDistribution(answer, _sample, frozen_distribution)
        if type(answer).__module__.startswith("scipy.stats"):
            raise ValueError(
                f"the policy returns a {type(answer).__name__}, which this package cannot read; "
                "return a frozen SciPy distribution, such as stats.norm(mean, std)"
            )
        return answer


def is_frozen(answer: object) -> bool:
    stats = sys.modules.get("scipy.stats")
    return stats is not None and isinstance(answer, stats.distributions.rv_frozen)


def parameters_of(frozen: Any) -> list[Any]:
    return [*frozen.args, *frozen.kwds.values()]


def refrozen(frozen: Any, parameters: list[Any]) -> Any:
    """Return a distribution of the same family, with other `parameters_of`."""
    count = len(frozen.args)
    keywords = dict(zip(frozen.kwds, parameters[count:], strict=True))
    return frozen.dist(*parameters[:count], **keywords)


def _shape(frozen: Any) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, parameters_of(frozen)))


def _sample(frozen: Any, count: int, generator: np.random.Generator | None) -> Array:
    shape = _shape(frozen)
    size = (count,) if shape in ((), (1,)) else shape
    return np.asarray(frozen.rvs(size=size, random_state=generator))


def frozen_distribution(frozen: Any, count: int) -> Distribution:
    as_column(np.zeros(_shape(frozen)), count)  # refuses a wrong shape
    arguments = [as_column(each, count) for each in frozen.args]
    keywords = {key: as_column(each, count) for key, each in frozen.kwds.items()}
    if hasattr(frozen.dist, "pmf"):
        return _finite_distribution(frozen.dist, arguments, keywords, count)
    return ContinuousDistribution(scipy_cdf(frozen.dist, arguments, keywords), count)


def scipy_cdf(family: Any, arguments: list[Floats], keywords: dict[str, Floats]) -> Cdf:
    def cdf(rows: Ints, z: Floats) -> Floats:
        named = {key: each[rows] for key, each in keywords.items()}
        z = z + np.zeros(rows.shape)  # a family without parameters would not broadcast
        values: Floats = family.cdf(z, *(each[rows] for each in arguments), **named)
        if np.isnan(values).any():
            raise _invalid(family)
        return values

    return cdf


def _finite_distribution(
    family: Any, arguments: list[Floats], keywords: dict[str, Floats], count: int
) -> FiniteDistribution:
    """Return the distribution of a discrete family, without its far tails."""
    shift = arguments.pop() if len(arguments) > family.numargs else keywords.pop("loc", 0.0)
    if hasattr(family, "xk"):  # a list of values, which need not be whole numbers
        values, p = family.xk[:, None], family.pk[:, None]
    else:
        low, high = (end(_TAIL, *arguments, **keywords) for end in (family.ppf, family.isf))
        if np.isnan(choices := np.max(high - low + 1)):
            raise _invalid(family)
        if choices > _MOST_CHOICES:
            raise NotExact(f"the distribution has over {_MOST_CHOICES:,} values")
        values = low + np.arange(max(choices, 2))[:, None]  # one choice would stand for no noise
        p = family.pmf(values, *arguments, **keywords)
    values, p = (np.broadcast_to(each, (len(p), count)).T for each in (values + shift, p))
    return FiniteDistribution(values, p / p.sum(axis=1, keepdims=True))


def _invalid(family: Any) -> ValueError:
    return ValueError(f"the policy's {family.name} distribution has invalid parameters")
