"""A 95 % interval for a policy's mean regret, from runs that are played until they have settled.

Their regrets make a table, with a row for each block of slots and a column a run.
Runs are independent, so their means give Student's interval. Three things can make that too narrow:

    skew          rare, costly slots. The long side is widened by Johnson's (1978) term.
    shared noise  one random number for a whole batch, as DQN draws it. The blocks' spread shows it.
    drift         the runs have not forgotten their start. Both sides are widened by its size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from deferred_service._support import student_mean
from deferred_service.evaluation._evaluation import sampled_note
from deferred_service.evaluation._meter import Meter
from deferred_service.evaluation._sampler import Sampler
from deferred_service.model import Floats, ScenarioArrays
from deferred_service.policies import MIXES_ROWS, PolicyLike
from deferred_service.solver.waits import rarity_warnings, warm_up

_FEWEST_RUNS, _MOST_RUNS = 32, 1_024  # Student's interval needs a mean that is near normal
_RUN = 512  # slots that a run should have, so that the warm-up is a small part
_WARM_SHARE = 8  # long runs skip one part in so many, so that more slots also cure a slow start
_ROUNDING = 1e-7  # of the cost: a smaller drift is that of float32
# Runs that have not settled are played again, so many times as long. For the usual sample that is
# about 2,600 slots a run with its warm-up, and then 10,800.
_LONGER, _TRIES = 4, 3
BLOCKS = 16
_DRIFT = 4.5  # standard errors that chance exceeds in about one sample of 10,000
_SHARED = 2.5  # times the variance that independent runs give the blocks: by chance, 1 in 1,000

_M = TypeVar("_M", bound=Meter)


class Sample(NamedTuple):
    """`runs` that start empty, skip a warm-up and are then scored for `slots` each."""

    runs: int
    skipped: int
    slots: int
    seed: int


class Interval(NamedTuple):
    mean: float
    error: float  # standard
    low: float
    high: float
    drift: float  # 0 where it may be chance


@dataclass(frozen=True, eq=False)
class Settled(Generic[_M]):
    excess: Interval
    meter: _M  # that of the last runs
    noisy: bool
    note: str
    warnings: list[str]


def first_sample(slots: int, arrays: ScenarioArrays, seed: int) -> Sample:
    """A run is never shorter than its warm-up: its mean would be too skewed for an interval."""
    runs = int(np.clip(slots // _RUN, _FEWEST_RUNS, _MOST_RUNS))
    skipped = warm_up(arrays.layout.waits)
    length = max(-(-slots // runs), skipped)
    return Sample(runs, max(skipped, length // _WARM_SHARE), length + -length % BLOCKS, seed)


def settle(
    policy: PolicyLike,
    deterministic: bool,
    arrays: ScenarioArrays,
    sample: Sample,
    meter_for: Callable[[Sample], _M],
    yardstick: float,
) -> Settled[_M]:
    """Play the sample, and longer ones if need be. Regret is what is paid over `yardstick`."""
    for attempt in range(_TRIES):
        sample = _longer(sample) if attempt else sample
        sampler = Sampler(policy, arrays, sample.runs, sample.seed, deterministic)
        for _ in range(sample.skipped):
            sampler.play()
        meter, block = meter_for(sample), sample.slots // BLOCKS
        sums = [sum(sampler.record(meter, block)["regret"].T) for _ in range(BLOCKS)]
        noisy = sampler.answers_vary()
        if sampler.mixes_runs():
            raise ValueError(MIXES_ROWS)
        excess = interval_of(np.array(sums) / block, noisy, _ROUNDING * yardstick)
        # A policy with memory may change late, so it always gets the longer runs.
        if not excess.drift and (attempt or sampler.memory is None):
            break
    rare = rarity_warnings(arrays, sample.runs, sample.slots)
    warnings = [*(f"{each}; ask for more slots" for each in rare), *sampler.warnings]
    if excess.drift:
        warnings.insert(
            0,
            f"the policy's cost still drifts by {excess.drift / (yardstick + excess.mean):.2%} in "
            f"runs of {sample.skipped + sample.slots:,} slots. The bounds are wider by that, "
            "and may not hold in the long run; ask for more slots, or follow it with rollout",
        )
    return Settled(excess, meter, noisy, sampled_note(sample.runs, sample.slots, noisy), warnings)


def _longer(sample: Sample) -> Sample:
    """All that was played becomes the warm-up, and fewer runs keep the sample's size."""
    runs, played = max(sample.runs // _LONGER, _FEWEST_RUNS), sample.skipped + sample.slots
    return Sample(runs, max(played, _RUN), max(sample.slots, _RUN) * _LONGER, sample.seed)


def interval_of(table: Floats, noisy: bool, negligible: float) -> Interval:
    """`noisy` says that the policy may share noise. A `negligible` drift counts as none."""
    by_run, by_block, runs = table.mean(axis=0), table.mean(axis=1), table.shape[1]
    mean, error, t = student_mean(by_run)
    skew = float((((by_run - mean) / (by_run.std() or 1)) ** 3).mean())
    lean, margin = error * skew * (2 * t**2 + 1) / (6 * runs**0.5), t * error
    # The variance of a block's mean: if runs are independent, and from one block to the next.
    variance = float((table - by_run).var(axis=1, ddof=1).mean()) / runs * BLOCKS / (BLOCKS - 1)
    if noisy or by_block.var(ddof=1) > _SHARED * variance:
        blocks = student_mean(by_block)
        error, margin = max(error, blocks.error), max(margin, blocks.margin)
    if noisy:
        variance = max(variance, float(np.mean(np.diff(by_block) ** 2)) / 2)
    drift = _drift(table, variance, negligible)
    low, high = mean - margin - drift + min(lean, 0), mean + margin + drift + max(lean, 0)
    return Interval(mean, error, low, high, drift)


def _drift(table: Floats, variance: float, negligible: float) -> float:
    """Return how far the first block, the first half or the last block is from the rest."""
    drifts = [0.0]
    for cut in 1, BLOCKS // 2, BLOCKS - 1:
        change = student_mean(table[:cut].mean(axis=0) - table[cut:].mean(axis=0))
        # One block's mean is skewed, and its own spread alone would often be too small.
        spread = max(change.error, (variance * (1 / cut + 1 / (BLOCKS - cut))) ** 0.5)
        if abs(change.value) > _DRIFT * spread + negligible:
            drifts.append(abs(change.value))
    return max(drifts)
