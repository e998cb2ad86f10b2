"""What it costs not to know `p`: sample sizes and bounds for the plug-in policy (Section 6)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from deferred_service._support import integer, number
from deferred_service.model import Scenario
from deferred_service.solver import line_cost, optimal_line


def sample_size(*, epsilon: float = 0.05, confidence: float = 0.95, sizes: int = 1) -> int:
    """Count the slots that it takes to estimate every probability in `p` to within `epsilon`.

    This is Hoeffding's inequality, with a union bound over the sizes.

    Args:
        epsilon: How close to the truth each estimate should be.
        confidence: The probability that all estimates are that close.
        sizes: The number of request sizes.

    Returns:
        The number of slots.

    Example:
        >>> from deferred_service.baselines import sample_size
        >>> sample_size(epsilon=0.05, confidence=0.95)
        738
    """
    epsilon = number("epsilon", epsilon, 1e-9, 1)
    risk = 1 - number("confidence", confidence, 0, 1, strict=True)
    return math.ceil(math.log(2 * integer("sizes", sizes) / risk) / (2 * epsilon**2))


@dataclass(frozen=True)
class TheoremBound:
    """The bound of Theorem 6.1, with its constants under the paper's names.

    Attributes:
        bound: The most that the plug-in policy costs above the optimum, over one unbroken run of
            arrivals. It is infinite where the theorem does not apply.
        K: The paper's constant `K`, which depends only on `psi` and `d`.
        A: `2·K·psi·(2 + (1 − p)·(1 + d))`. As `p` is unknown, its least possible value is used.
        B: `2·K·psi·(2 + d)`.
        z: `1 / (1 + d)`.
    """

    bound: float
    K: float
    A: float
    B: float
    z: float


def theorem_bound(psi: float, d: float, estimate: float, *, epsilon: float = 0.05) -> TheoremBound:
    """Bound what a wrong estimate of `p` costs the plug-in policy, by Theorem 6.1 of the paper.

    The bound is on the extra cost over one unbroken run of arrivals. Multiply it by `p·(1 − p)` for
    the average per slot. It is infinite if `d = 0` or `estimate + epsilon ≥ 1`, where the theorem
    does not apply. `excess_bound` gives a much tighter bound.

    Args:
        psi: The size of a request. The theorem covers only one size.
        d: The weight of the waiting cost.
        estimate: The estimate of `p`.
        epsilon: The most by which the estimate may differ from `p`.

    Returns:
        A `TheoremBound` with the bound and its constants.

    Example:
        >>> from deferred_service.baselines import theorem_bound
        >>> print(f"{theorem_bound(psi=2, d=1, estimate=0.5).bound:.1f}")
        40.4
    """
    psi, d = _one_size(psi, d)
    estimate, epsilon = number("estimate", estimate, 0, 1), number("epsilon", epsilon, 0, 1)
    z, root = 1 / (1 + d), math.sqrt(d * d + 4 * d)
    if z == 1:
        return TheoremBound(math.inf, math.inf, math.inf, math.inf, z)
    inner = ((1 + d) * (2 + d) + 1 / root) / (d + root) ** 2
    k = 8 * psi / ((2 + d + root) ** 2 * root)
    k += 4 * psi * (4 * (2 + d) * inner + 1 / root) / (d + root) ** 2
    a = 2 * k * psi * (2 + (1 - max(estimate - epsilon, 0)) * (1 + d))
    b = 2 * k * psi * (2 + d)
    if (high := estimate + epsilon) >= 1:
        return TheoremBound(math.inf, k, a, b, z)
    bound = (a + (a + b) / ((1 - z) * (1 - high)) + a * z / (1 - high * z)) * epsilon
    return TheoremBound(bound, k, a, b, z)


@dataclass(frozen=True)
class ExcessBound:
    """The most that it can cost to act on an estimate of `p`, as `excess_bound` returns it.

    Attributes:
        excess: The largest average cost per slot above the optimum, for any `p` in `interval`.
        gap: The largest gap, which is that excess as a share of the optimal cost.
        estimate: The estimate of `p`, `arrivals / samples`.
        interval: The Clopper-Pearson confidence interval for `p`.
    """

    excess: float
    gap: float
    estimate: float
    interval: tuple[float, float]


def excess_bound(
    psi: float, d: float, arrivals: int, samples: int, *, confidence: float = 0.95
) -> ExcessBound:
    """Bound what it costs to play the optimum for an estimate of `p`, given the observed arrivals.

    The bound is the largest exact excess cost over the Clopper-Pearson interval for `p`. That
    interval is searched at 2,001 points, which include its ends.

    Args:
        psi: The size of a request. The bound covers only one size.
        d: The weight of the waiting cost.
        arrivals: The number of observed slots that brought a request.
        samples: The number of observed slots.
        confidence: The probability with which the bound holds.

    Returns:
        An `ExcessBound` with the largest excess cost and the largest gap.

    Example:
        >>> from deferred_service.baselines import excess_bound
        >>> print(f"{excess_bound(psi=2, d=1, arrivals=369, samples=738).gap:.2%}")
        0.04%
    """
    from scipy.stats import binomtest

    psi, d = _one_size(psi, d)
    samples = integer("samples", samples)
    arrivals = integer("arrivals", arrivals, 0, samples)
    confidence = number("confidence", confidence, 0, 1, strict=True)
    low, high = map(float, binomtest(arrivals, samples).proportion_ci(confidence, method="exact"))
    p = np.linspace(low, high, 2001)
    optimal = committed_cost(psi, p, d, p)
    excess = np.maximum(committed_cost(psi, p, d, arrivals / samples) - optimal, 0)
    gap = excess[optimal > 0] / optimal[optimal > 0]
    return ExcessBound(float(excess.max()), float(gap.max()), arrivals / samples, (low, high))


def committed_cost(psi: float, p: Any, d: float, estimate: Any) -> Any:
    """Return the average cost under `p` of the policy that is optimal for `estimate`."""
    return line_cost(*optimal_line(psi, estimate, d), psi, p, d)


def expected_plug_in_cost(psi: float, p: float, d: float, samples: int) -> float:
    """Return the plug-in policy's average cost once committed, as a binomial mean."""
    from scipy.stats import binom

    arrivals = np.arange(samples + 1)
    return float(binom.pmf(arrivals, samples, p) @ committed_cost(psi, p, d, arrivals / samples))


def _one_size(psi: float, d: float) -> tuple[float, float]:
    checked = Scenario(psi=number("psi (one size)", psi), d=d)
    return checked.psi[0], checked.d
