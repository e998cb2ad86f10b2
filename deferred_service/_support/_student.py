"""Student's 95 % interval for a mean of `n` independent groups.

Group `i` has the sum `g_i` over a weight `b_i`, such as the number of its values. Then

    mean    r = Σg / Σb
    error   √(n / (n − 1) · Σ(g_i − r·b_i)²) / Σb

With one value in each group, that is the usual standard error.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Mean(NamedTuple):
    value: float
    error: float  # standard
    t: float  # standard errors in half the interval

    @property
    def margin(self) -> float:
        return self.t * self.error


def student_mean(sums: ArrayLike, weights: ArrayLike = 1.0) -> Mean:
    """There must be two groups at least."""
    from scipy.special import stdtrit

    g, b = np.broadcast_arrays(np.asarray(sums, float), np.asarray(weights, float))
    n, r = len(g), g.sum() / b.sum()
    error = np.sqrt(n / (n - 1) * np.sum((g - r * b) ** 2)) / b.sum()
    return Mean(float(r), float(error), float(stdtrit(n - 1, 0.975)))
