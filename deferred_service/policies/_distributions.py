"""Distributions that a policy returns, from `torch.distributions` or `scipy.stats`.

Any of them can be drawn from, with its own sampler. Those whose law is known here are scored
exactly, in float64.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from deferred_service.model import Array, Floats, Ints
from deferred_service.policies._laws import (
    Cdf,
    ContinuousLaw,
    FiniteLaw,
    Law,
    NotExact,
    mixed_cdf,
    normal_cdf,
)
from deferred_service.policies._torch import to_numpy

_TAIL = 1e-15  # of a discrete law without an end, which is left out
_MOST_CHOICES = 10_000  # of a discrete law: a batch of them must fit into memory

_Column = Callable[[Any], Floats]  # reads a parameter as one number a row

# SciPy's name for a torch distribution, and its shape parameters, location and scale.
_IN_SCIPY: dict[str, tuple[str, Callable[[Any], tuple[Any, ...]]]] = {
    "Beta": ("beta", lambda d: (d.concentration1, d.concentration0)),
    "Cauchy": ("cauchy", lambda d: (d.loc, d.scale)),
    "Exponential": ("expon", lambda d: (0, 1 / d.rate)),
    "Gamma": ("gamma", lambda d: (d.concentration, 0, 1 / d.rate)),
    "Gumbel": ("gumbel_r", lambda d: (d.loc, d.scale)),
    "Laplace": ("laplace", lambda d: (d.loc, d.scale)),
    "StudentT": ("t", lambda d: (d.df, d.loc, d.scale)),
    "Uniform": ("uniform", lambda d: (d.low, d.high - d.low)),
}
# Increasing transforms, by their torch function, with their inverse on the whole line.
_INVERSES: dict[str, Callable[[Floats], Floats]] = {
    "tanh": lambda y: np.arctanh(y.clip(-1, 1)),
    "sigmoid": lambda y: 2 * np.arctanh((2 * y - 1).clip(-1, 1)),
    "exp": lambda y: np.log(y.clip(min=0)),
}


def _from_torch(answer: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(answer, torch.distributions.Distribution)


def _from_scipy(answer: object) -> bool:
    stats = sys.modules.get("scipy.stats")
    return stats is not None and isinstance(answer, stats.distributions.rv_frozen)


def is_distribution(answer: object) -> bool:
    return type(answer) is not np.ndarray and (_from_torch(answer) or _from_scipy(answer))


def gives_indices(answer: object) -> bool:
    """Return whether this is a choice among more than 0 and 1, which cannot be fractions."""
    return _from_torch(answer) and _kind(answer) == "Categorical" and answer.param_shape[-1] > 2  # type: ignore[attr-defined]


def sample(distribution: Any, count: int, generator: np.random.Generator | None) -> Array:
    """Draw `count` actions; without a `generator`, from the library's global one.

    A distribution without a batch serves every row, with a draw of its own for each.
    """
    if _from_scipy(distribution):
        shape = np.broadcast_shapes(*map(np.shape, _parameters(distribution)))
        size = (count,) if np.prod(shape) == 1 and len(shape) < 2 else shape
        return np.asarray(distribution.rvs(size=size, random_state=generator))
    torch, shape = sys.modules["torch"], distribution.batch_shape + distribution.event_shape
    repeats = (count,) if shape in ((), (1,)) else ()
    with torch.random.fork_rng(devices=[], enabled=generator is not None):
        if generator is not None:
            torch.default_generator.manual_seed(int(generator.integers(2**63)))
        return np.asarray(to_numpy(distribution.sample(repeats)))


def law_of_distribution(distribution: Any, count: int) -> Law:
    def column(parameter: Any) -> Floats:
        values = np.asarray(to_numpy(parameter), np.float64)
        if values.shape in ((), (1,), (count,), (count, 1)):
            return np.broadcast_to(values.ravel(), count)
        if len(values) == count and values.shape[1:] != (count,):
            raise NotExact(f"the noise is on an action of shape {values.shape[1:]}, not one number")
        raise ValueError(
            f"the distribution must have shape ({count}, 1) or ({count},) for {count} "
            f"observations, got {values.shape}"
        )

    if _from_scipy(distribution):
        column(np.zeros(np.broadcast_shapes(*map(np.shape, _parameters(distribution)))))
        arguments = [column(each) for each in distribution.args]
        keywords = {key: column(each) for key, each in distribution.kwds.items()}
        if hasattr(distribution.dist, "pmf"):
            return _scipy_finite(distribution.dist, arguments, keywords, count)
        return ContinuousLaw(_scipy_cdf(distribution.dist, arguments, keywords), count)
    while _kind(distribution) == "Independent":
        distribution = distribution.base_dist
    if distribution.has_enumerate_support and _kind(distribution):
        return _torch_finite(distribution, count)
    column(np.zeros(distribution.batch_shape + distribution.event_shape))
    return ContinuousLaw(_torch_cdf(distribution, column), count)


def _parameters(frozen: Any) -> list[Any]:
    return [*frozen.args, *frozen.kwds.values()]


def frozen_parameters(answer: object) -> list[Any] | None:
    """Return the parameters of a distribution of SciPy's, and None for any other answer."""
    return _parameters(answer) if _from_scipy(answer) else None


def refrozen(frozen: Any, parameters: list[Any]) -> Any:
    """Return a distribution of the same family, with other `frozen_parameters`."""
    count = len(frozen.args)
    keywords = dict(zip(frozen.kwds, parameters[count:], strict=True))
    return frozen.dist(*parameters[:count], **keywords)


def _scipy_cdf(family: Any, arguments: list[Floats], keywords: dict[str, Floats]) -> Cdf:
    def cdf(rows: Ints, z: Floats) -> Floats:
        named = {key: each[rows] for key, each in keywords.items()}
        z = z + np.zeros(rows.shape)  # a family without parameters would not broadcast
        values: Floats = family.cdf(z, *(each[rows] for each in arguments), **named)
        if np.isnan(values).any():
            raise _invalid(family)
        return values

    return cdf


def _scipy_finite(
    family: Any, arguments: list[Floats], keywords: dict[str, Floats], count: int
) -> FiniteLaw:
    shift = keywords.pop("loc", arguments.pop() if len(arguments) > family.numargs else 0.0)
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
    return FiniteLaw(values, p / p.sum(axis=1, keepdims=True))


def _invalid(family: Any) -> ValueError:
    return ValueError(f"the policy's {family.name} distribution has invalid parameters")


def _kind(distribution: Any) -> str | None:
    """Return the name of torch's own class, or None if a subclass draws in a way of its own."""
    kind = type(distribution)
    base = next(each for each in kind.__mro__ if each.__module__.startswith("torch.distributions"))
    same = kind.sample is base.sample and kind.rsample is base.rsample  # type: ignore[attr-defined]
    return base.__name__ if same else None


def _torch_finite(distribution: Any, count: int) -> FiniteLaw:
    if distribution.batch_shape not in ((), (1,), (count,), (count, 1)):
        raise ValueError(
            f"the distribution must have a batch of {count} for {count} observations, got "
            f"{tuple(distribution.batch_shape)}"
        )
    support = distribution.enumerate_support()  # (choices, *batch, *event)
    p = np.exp(to_numpy(distribution.log_prob(support))).reshape(len(support), -1).T
    if not np.isfinite(p).all():
        raise ValueError("the policy's distribution has probabilities that are not finite")
    values = to_numpy(support).reshape(len(support), -1, *distribution.event_shape).swapaxes(0, 1)
    values, p = (np.broadcast_to(each, (count, *each.shape[1:])) for each in (values, p))
    return FiniteLaw(values, p / p.sum(axis=1, keepdims=True))


def _torch_cdf(distribution: Any, column: _Column) -> Cdf:
    from scipy import stats

    kind = _kind(distribution)
    if kind == "Independent":
        return _torch_cdf(distribution.base_dist, column)
    if kind in ("Normal", "MultivariateNormal"):
        return normal_cdf(column(distribution.mean), column(distribution.stddev))
    if kind in _IN_SCIPY:
        name, parameters = _IN_SCIPY[kind]
        return _scipy_cdf(getattr(stats, name), list(map(column, parameters(distribution))), {})
    if kind == "MixtureSameFamily":
        return _mixture_cdf(distribution, column)
    if kind in ("TransformedDistribution", "LogNormal"):
        cdf = _torch_cdf(distribution.base_dist, column)
        for transform in distribution.transforms:
            cdf = _transformed_cdf(cdf, transform, column)
        return cdf
    raise NotExact(f"the law of the distribution {type(distribution).__name__} is not known here")


def _mixture_cdf(mixture: Any, column: _Column) -> Cdf:
    def component(k: int) -> _Column:
        axis = -1 - len(mixture.event_shape)
        return lambda t: column(t.select(axis, k) if getattr(t, "ndim", 0) else t)

    shares = mixture.mixture_distribution.probs.unbind(-1)
    weights = np.column_stack([column(each) for each in shares])
    parts = [_torch_cdf(mixture.component_distribution, component(k)) for k in range(len(shares))]
    return mixed_cdf(parts, weights / weights.sum(axis=1, keepdims=True))


def _transformed_cdf(cdf: Cdf, transform: Any, column: _Column) -> Cdf:
    """`P(T(X) ≤ y)` is `P(X ≤ T⁻¹(y))` where `T` increases, and 1 less that where it falls."""
    torch = sys.modules["torch"]
    kinds = torch.distributions.transforms
    if type(transform) is kinds.ComposeTransform:
        for part in transform.parts:
            cdf = _transformed_cdf(cdf, part, column)
        return cdf
    if type(transform) is kinds.AffineTransform:
        shift, scale = column(transform.loc), column(transform.scale)
        if scale.all():
            return lambda rows, y: np.abs(
                (scale[rows] < 0) - cdf(rows, (y - shift[rows]) / scale[rows])
            )
    elif not any(torch.is_tensor(each) for each in vars(transform).values()):
        # Many write their own tanh, so a transform is known by what it does.
        x = torch.linspace(-20, 20, 161, dtype=torch.float64)
        for name, inverse in _INVERSES.items():
            if torch.allclose(transform(x), getattr(torch, name)(x), rtol=1e-9, atol=1e-12):
                quiet = np.errstate(divide="ignore")(inverse)
                return lambda rows, y: cdf(rows, quiet(y))
    raise NotExact(f"the law under the transform {type(transform).__name__} is not known here")
