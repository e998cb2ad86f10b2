"""torch's tensors and distributions, as arrays and as distributions of ours.

Any distribution can be drawn from, with its own sampler. Those that are known here are scored
exactly, in float64.
"""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from deferred_service._support import seeded_torch
from deferred_service.model import Array, Floats, Ints
from deferred_service.policies._distributions import (
    Cdf,
    ContinuousDistribution,
    Distribution,
    FiniteDistribution,
    NotExact,
    mixed_cdf,
    normal_cdf,
)
from deferred_service.policies.libraries._library import LibraryDistribution, as_column
from deferred_service.policies.libraries._scipy import scipy_cdf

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


def read_torch(answer: Any, indices: bool) -> Any:
    """A choice between 0 and 1 may be of fractions. One among more must be of indices."""
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(answer, torch.distributions.Distribution):
        return to_numpy(answer)
    if not indices and _kind(answer) == "Categorical" and answer.param_shape[-1] > 2:
        raise ValueError(
            "the policy returns a Categorical, whose actions are indices and not fractions; pass "
            "as_policy(actor, env), with the discrete-action environment that it learned on"
        )
    return LibraryDistribution(answer, _sample, torch_distribution)


def to_numpy(value: Any) -> Any:
    """Return a tensor as an array, and anything else as it is."""
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(value, torch.Tensor):
        return value
    value = value.detach().cpu()
    return (value.double() if value.is_floating_point() else value).numpy()  # NumPy has no bfloat16


def _sample(distribution: Any, count: int, generator: np.random.Generator | None) -> Array:
    torch = sys.modules["torch"]
    shape = distribution.batch_shape + distribution.event_shape
    repeats = (count,) if shape in ((), (1,)) else ()
    with seeded_torch(torch, int(generator.integers(2**63))) if generator else nullcontext():
        return np.asarray(to_numpy(distribution.sample(repeats)))


def torch_distribution(distribution: Any, count: int) -> Distribution:
    def column(parameter: Any) -> Floats:
        return as_column(to_numpy(parameter), count)

    while _kind(distribution) == "Independent":
        distribution = distribution.base_dist
    if distribution.has_enumerate_support and _kind(distribution):
        return _finite_distribution(distribution, count)
    column(np.zeros(distribution.batch_shape + distribution.event_shape))  # refuses a wrong shape
    return ContinuousDistribution(torch_cdf(distribution, column), count)


def _kind(distribution: Any) -> str | None:
    """Return the name of torch's own class, or None if a subclass draws in a way of its own."""
    kind = type(distribution)
    base = next(each for each in kind.__mro__ if each.__module__.startswith("torch.distributions"))
    same = kind.sample is base.sample and kind.rsample is base.rsample  # type: ignore[attr-defined]
    return base.__name__ if same else None


def _finite_distribution(distribution: Any, count: int) -> FiniteDistribution:
    """Convert a distribution that can list its values."""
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
    return FiniteDistribution(values, p / p.sum(axis=1, keepdims=True))


def torch_cdf(distribution: Any, column: _Column) -> Cdf:
    """Return the distribution function of one real number, or raise `NotExact`."""
    from scipy import stats

    kind = _kind(distribution)
    if kind == "Independent":
        return torch_cdf(distribution.base_dist, column)
    if kind in ("Normal", "MultivariateNormal"):
        return normal_cdf(column(distribution.mean), column(distribution.stddev))
    if kind in _IN_SCIPY:
        name, parameters = _IN_SCIPY[kind]
        return scipy_cdf(getattr(stats, name), list(map(column, parameters(distribution))), {})
    if kind == "MixtureSameFamily":
        return _mixture_cdf(distribution, column)
    if kind in ("TransformedDistribution", "LogNormal"):
        cdf = torch_cdf(distribution.base_dist, column)
        for transform in distribution.transforms:
            cdf = _transformed_cdf(cdf, transform, column)
        return cdf
    raise NotExact(
        f"the distribution function of {type(distribution).__name__} is not known to this package"
    )


def _mixture_cdf(mixture: Any, column: _Column) -> Cdf:
    def component(k: int) -> _Column:
        axis = -1 - len(mixture.event_shape)
        return lambda t: column(t.select(axis, k) if getattr(t, "ndim", 0) else t)

    shares = mixture.mixture_distribution.probs.unbind(-1)
    weights = np.column_stack([column(each) for each in shares])
    parts = [torch_cdf(mixture.component_distribution, component(k)) for k in range(len(shares))]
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

        def affine(rows: Ints, y: Floats) -> Floats:
            below = cdf(rows, (y - shift[rows]) / scale[rows])
            return np.abs(np.where(scale[rows] < 0, 1 - below, below))

        if scale.all():
            return affine
    elif not any(torch.is_tensor(each) for each in vars(transform).values()):
        # Many write their own tanh, so a transform is known by what it does.
        x = torch.linspace(-20, 20, 161, dtype=torch.float64)
        for name, inverse in _INVERSES.items():
            if torch.allclose(transform(x), getattr(torch, name)(x), rtol=1e-9, atol=1e-12):
                quiet = np.errstate(divide="ignore")(inverse)
                return lambda rows, y: cdf(rows, quiet(y))
    raise NotExact(
        f"the distribution function under {type(transform).__name__} is not known to this package"
    )
