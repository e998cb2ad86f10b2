"""What it costs not to know `p`: sample sizes and bounds for the plug-in policy (Section 6)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from deferred_service._support import integer, number
from deferred_service.model import Scenario
from deferred_service.solver import line_cost, optimal_line


def sample_size(*, epsilon: float = 0.05, confidence: float = 0.95, sizes: int = 1) -> int:
    """Return the slots after which every `p[i]` is within `epsilon`, with that `confidence`.

    This is Hoeffding's inequality, with a union bound over the sizes.
    """
    epsilon = number("epsilon", epsilon, 1e-9, 1)
    risk = 1 - number("confidence", confidence, 0, 1, strict=True)
    return math.ceil(math.log(2 * integer("sizes", sizes) / risk) / (2 * epsilon**2))


@dataclass(frozen=True)
class TheoremBound:
    """The bound of Theorem 6.1 with its constants, under the paper's names."""

    bound: float
    K: float
    A: float
    B: float
    z: float


def theorem_bound(psi: float, d: float, estimate: float, *, epsilon: float = 0.05) -> TheoremBound:
    """Bound the plug-in policy's excess over one run of arrivals, if `|estimate − p| ≤ epsilon`.

    The average cost is `p(1 − p)` times the cost of a run. The paper's `A` holds the unknown `p`,
    for which the least possible value stands here. The bound is infinite where the theorem does
    not apply: for `d = 0`, or `estimate + epsilon ≥ 1`.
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
    """The most that committing to `estimate` can cost, for `p` within `interval`."""

    excess: float  # average cost a slot, above the optimum
    gap: float  # the same as a share of the optimum
    estimate: float
    interval: tuple[float, float]


def excess_bound(
    psi: float, d: float, arrivals: int, samples: int, *, confidence: float = 0.95
) -> ExcessBound:
    """Return the worst exact excess over the Clopper-Pearson interval for `p`.

    It holds with probability `confidence`, after `arrivals` arrivals in `samples` slots. The
    interval is searched on 2,001 points, its ends included.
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
    """Return the plug-in policy's average cost once committed, summed over the binomial law."""
    from scipy.stats import binom

    arrivals = np.arange(samples + 1)
    return float(binom.pmf(arrivals, samples, p) @ committed_cost(psi, p, d, arrivals / samples))


def _one_size(psi: float, d: float) -> tuple[float, float]:
    checked = Scenario(psi=number("psi (one size)", psi), d=d)
    return checked.psi[0], checked.d
