"""A 95 % interval for a mean, from a table with a row for each block of slots and a column a run.

Runs are independent, so their means give Student's interval. Three things can make that too narrow:

    skew          rare, costly slots. The long side is widened by Johnson's (1978) term.
    shared noise  one random number for a whole batch, as DQN draws it. The blocks' spread shows it.
    drift         the runs have not forgotten their start. Both sides are widened by its size.
"""

from typing import NamedTuple

import numpy as np

from deferred_service.model import Floats
from deferred_service.solver.waits import standard_error

BLOCKS = 16
_DRIFT = 4.5  # standard errors that chance exceeds in about one sample of 10,000
_SHARED = 2.5  # times the variance that independent runs give the blocks: by chance, 1 in 1,000


class Interval(NamedTuple):
    mean: float
    error: float  # standard
    low: float
    high: float
    drift: float  # 0 where it may be chance


def interval_of(table: Floats, noisy: bool, negligible: float) -> Interval:
    """`noisy` says that the policy may share noise. A `negligible` drift counts as none."""
    from scipy.special import stdtrit

    by_run, by_block, runs = table.mean(axis=0), table.mean(axis=1), table.shape[1]
    mean, error, t = float(by_run.mean()), standard_error(by_run), float(stdtrit(runs - 1, 0.975))
    skew = float((((by_run - mean) / (by_run.std() or 1)) ** 3).mean())
    lean, margin = error * skew * (2 * t**2 + 1) / (6 * runs**0.5), t * error
    # The variance of a block's mean: if runs are independent, and from one block to the next.
    variance = float((table - by_run).var(axis=1, ddof=1).mean()) / runs * BLOCKS / (BLOCKS - 1)
    if noisy or by_block.var(ddof=1) > _SHARED * variance:
        error = max(error, standard_error(by_block))
        margin = max(margin, float(stdtrit(BLOCKS - 1, 0.975)) * standard_error(by_block))
    if noisy:
        variance = max(variance, float(np.mean(np.diff(by_block) ** 2)) / 2)
    drift = _drift(table, variance, negligible)
    low, high = mean - margin - drift + min(lean, 0), mean + margin + drift + max(lean, 0)
    return Interval(mean, error, low, high, drift)


def _drift(table: Floats, variance: float, negligible: float) -> float:
    """Return how far the first block, the first half or the last block is from the rest."""
    drifts = [0.0]
    for cut in 1, BLOCKS // 2, BLOCKS - 1:
        change = table[:cut].mean(axis=0) - table[cut:].mean(axis=0)
        # One block's mean is skewed, and its own spread alone would often be too small.
        spread = max(standard_error(change), (variance * (1 / cut + 1 / (BLOCKS - cut))) ** 0.5)
        if abs(change.mean()) > _DRIFT * spread + negligible:
            drifts.append(abs(float(change.mean())))
    return max(drifts)
