"""The reference's run. It depends on the seed alone, so the last few are kept."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from deferred_service.model import Floats, total
from deferred_service.solver.waits import Prices, Reference, reference_run

_MOST_KEPT = 8_000_000  # prices in one run, which take 100 MB; a longer one is played as it is used


class Sample(NamedTuple):
    """`runs` that start empty, skip a warm-up and are then scored for `slots` each."""

    runs: int
    skipped: int
    slots: int
    seed: int


class Priced(NamedTuple):
    """A scored slot of the reference."""

    prices: Prices
    regret: Floats  # (runs,)
    parts: Floats  # (H + 1,): the same by slots left, summed over the runs
    served: float  # in the first run


def priced_slots(reference: Reference, sample: Sample) -> Iterable[Priced]:
    size = sample.runs * sample.slots * (reference.network.problem.waits + 1)
    return _kept(reference, sample) if size <= _MOST_KEPT else _played(reference, sample)


def _played(reference: Reference, sample: Sample) -> Iterable[Priced]:
    arrivals = np.random.default_rng(sample.seed)
    run = reference_run(reference.network, arrivals, sample.runs, sample.skipped)
    for slot in islice(run, sample.slots):
        yield Priced(slot.prices, total(slot.regret), slot.regret.sum(axis=0), slot.served[0])


@lru_cache(maxsize=4)  # a learning curve's, the final score's, and two more
def _kept(reference: Reference, sample: Sample) -> Iterable[Priced]:
    return tuple(_played(reference, sample))
