"""A policy on the reference's arrivals. Their regrets differ in the mean as their costs do.

The reference's run depends on the seed alone, so the last few are kept.
"""

from collections.abc import Iterable
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from deferred_service.evaluation._evaluation import Loads
from deferred_service.evaluation._meter import Meter
from deferred_service.evaluation.sampled._interval import Sample
from deferred_service.model import Array, Floats, State, arrays_of, total, work_of
from deferred_service.solver.waits import Prices, Reference, reference_run, regret_by_wait

_SHOWN = 80  # slots in a picture
_MOST_KEPT = 8_000_000  # prices in one run, which take 100 MB; a longer one is played as it is used


class PairedMeter(Meter):
    """Measures a policy's regret less the reference's, in the scored slots of one sample."""

    def __init__(self, reference: Reference, sample: Sample) -> None:
        self._arrays, self.slots = arrays_of(reference.scenario), sample.runs * sample.slots
        self._reference_slots = iter(_priced_slots(reference, sample))
        # Sums over all those `slots`: of the regret by slots left, and of what is deferred.
        self.parts, self.deferred = np.zeros(self._arrays.layout.waits + 1), 0.0
        self.loads = Loads([], [], [])

    def __call__(self, state: State, fresh: Array | None, deferred: Floats) -> dict[str, Floats]:
        """Measure the next slot."""
        priced, work = next(self._reference_slots), work_of(state.pending, state.demand)
        regret = regret_by_wait(self._arrays, priced.prices, work, deferred)
        self.parts += regret.sum(axis=0) - priced.parts
        self.deferred += float(total(deferred).sum())
        if len(self.loads.demand) < _SHOWN:
            self.loads.demand.append(float(state.demand[0].sum()))
            self.loads.served.append(float(work[0, 0] + total(work[0, 1:] - deferred[0])))
            self.loads.reference.append(float(priced.served))
        return {"regret": total(regret) - priced.regret}


class _Priced(NamedTuple):
    """A scored slot of the reference."""

    prices: Prices
    regret: Floats  # (runs,)
    parts: Floats  # (H + 1,): the same by slots left, summed over the runs
    served: float  # in the first run


def _priced_slots(reference: Reference, sample: Sample) -> Iterable[_Priced]:
    size = sample.runs * sample.slots * (reference.network.outcomes.waits + 1)
    return _kept(reference, sample) if size <= _MOST_KEPT else _played(reference, sample)


def _played(reference: Reference, sample: Sample) -> Iterable[_Priced]:
    arrivals = np.random.default_rng(sample.seed)
    run = reference_run(reference.network, arrivals, sample.runs, sample.skipped)
    for slot in islice(run, sample.slots):
        yield _Priced(slot.prices, total(slot.regret), slot.regret.sum(axis=0), slot.served[0])


@lru_cache(maxsize=4)  # a learning curve's, the final score's, and two more
def _kept(reference: Reference, sample: Sample) -> Iterable[_Priced]:
    return tuple(_played(reference, sample))
