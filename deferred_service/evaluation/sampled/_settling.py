"""How many runs are played and for how long: longer, while a policy's cost has not settled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from deferred_service.evaluation._evaluation import sampled_note
from deferred_service.evaluation._playing import Player
from deferred_service.evaluation.sampled._interval import BLOCKS, Interval, interval_of
from deferred_service.evaluation.sampled._prices import Sample
from deferred_service.model import Floats, ScenarioArrays
from deferred_service.policies import MIXES_ROWS
from deferred_service.solver.waits import rarity_warnings, warm_up

SLOTS = 2**18  # for a network a few per cent from the optimum, the error is then 1 % of its gap
_FEWEST_RUNS, _MOST_RUNS = 32, 1_024  # Student's interval needs a mean that is near normal
_RUN = 512  # slots that a run should have, so that the warm-up is a small part
_WARM_SHARE = 8  # long runs skip one part in so many, so that more slots also cure a slow start
_ROUNDING = 1e-7  # of the cost: a smaller drift is that of float32
# Runs that have not settled are played again, so many times as long. For the usual sample that is
# about 2,600 slots a run with its warm-up, and then 10,800.
_LONGER, _TRIES = 4, 3


@dataclass(frozen=True, eq=False)
class Played:
    excess: Floats  # (BLOCKS, runs): means of what the policy costs beyond the yardstick
    player: Player


_P = TypeVar("_P", bound=Played)


@dataclass(frozen=True, eq=False)
class Settled(Generic[_P]):
    played: _P
    excess: Interval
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
    play: Callable[[Sample], _P], sample: Sample, arrays: ScenarioArrays, yardstick: float
) -> Settled[_P]:
    """Play the sample, and longer ones if need be. `excess` is over the cost `yardstick`."""
    for attempt in range(_TRIES):
        sample = _longer(sample) if attempt else sample
        played = play(sample)
        noisy = played.player.answers_vary()
        if played.player.mixes_runs():
            raise ValueError(MIXES_ROWS)
        excess = interval_of(played.excess, noisy, _ROUNDING * yardstick)
        # A policy with memory may change late, so it always gets the longer runs.
        if not excess.drift and (attempt or played.player.memory is None):
            break
    rare = rarity_warnings(arrays, sample.runs, sample.slots)
    warnings = [*(f"{each}; ask for more slots" for each in rare), *played.player.warnings]
    if excess.drift:
        warnings.insert(
            0,
            f"the policy's cost still drifts by {excess.drift / (yardstick + excess.mean):.2%} in "
            f"runs of {sample.skipped + sample.slots:,} slots. The bounds are wider by that, "
            "and may not hold in the long run; ask for more slots, or follow it with rollout",
        )
    return Settled(played, excess, noisy, sampled_note(sample.runs, sample.slots, noisy), warnings)


def _longer(sample: Sample) -> Sample:
    """All that was played becomes the warm-up, and fewer runs keep the sample's size."""
    runs, played = max(sample.runs // _LONGER, _FEWEST_RUNS), sample.skipped + sample.slots
    return Sample(runs, max(played, _RUN), max(sample.slots, _RUN) * _LONGER, sample.seed)
