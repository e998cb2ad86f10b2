"""The reference, run on the arrivals that another policy meets. Its run sets the prices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from deferred_service.model import Array, Batch, Floats, Ints, SharedStream, State, total, work_of
from deferred_service.solver.waits._network import Network
from deferred_service.solver.waits._regret import Prices, regret_by_wait


class ReferenceSlot(NamedTuple):
    """A slot of the reference in several runs."""

    phase: Ints
    arrival_type: Ints
    prices: Prices
    work: Floats  # z
    deferred: Floats  # u
    regret: Floats  # in the parts of `regret_by_wait`

    @property
    def served(self) -> Floats:
        served: Floats = total(self.work) - total(self.deferred)
        return served


class Shadow:
    """Follows runs slot by slot.

    In each slot it decides for every outcome of the next. Their mean price is `g`, and the one that
    comes true is taken from the same numbers. So `g` is exact however the network rounds.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._problem = network, network.problem
        self._ahead: tuple[Ints, Floats, Array, Array] | None = None

    def follow(self, state: State, fresh: Array | None = None) -> ReferenceSlot:
        """Play the arrivals of `state`. Runs in the mask `fresh` start from its pending work."""
        problem, count = self._problem, len(state.phase)
        if self._ahead is None:
            work = work_of(state.pending, state.demand)
            fractions, now = self._network.decide(work, state.phase)
        else:
            before, *outcomes = self._ahead
            came = problem.phase[before] == state.phase[:, None]
            came &= problem.arrival_type[before] == state.arrival_type[:, None]
            came_true = np.arange(count), came.argmax(axis=1)
            work, fractions, now = (each[came_true] for each in outcomes)
            if fresh is not None and fresh.any():
                work[fresh] = work_of(state.pending[fresh], state.demand[fresh])
                fractions[fresh], now[fresh] = self._network.decide(work[fresh], state.phase[fresh])
        deferred = fractions * work[:, 1:]
        prices = Prices(now, self._look_ahead(deferred, state.phase))
        regret = regret_by_wait(problem.arrays, prices, work, deferred)
        return ReferenceSlot(state.phase, state.arrival_type, prices, work, deferred, regret)

    def _look_ahead(self, deferred: Floats, phase: Ints) -> Floats:
        problem = self._problem
        work = problem.next_work(deferred, phase)
        flat_work, next_phase = work.reshape(-1, work.shape[2]), problem.phase[phase].ravel()
        decided = self._network.decide(flat_work, next_phase)
        fractions, prices = (each.reshape(*work.shape[:2], -1) for each in decided)
        self._ahead = phase, work, fractions, prices
        expected: Floats = (problem.p[phase][:, None] @ prices)[:, 0, :-1]
        return expected


def reference_run(
    network: Network, generator: np.random.Generator, runs: int, skipped: int
) -> Iterator[ReferenceSlot]:
    """Start empty on the arrivals of a vector environment, and yield all slots after `skipped`."""
    batch, shadow = Batch(network.problem.arrays, SharedStream(generator, runs)), Shadow(network)
    batch.restart()
    for _slot in range(skipped):  # these need no expected prices
        pending, demand, phase, _ = batch.state
        batch.play(network.decide(work_of(pending, demand), phase)[0].astype(np.float64))
    while True:
        yield shadow.follow(batch.state)
        batch.play(np.zeros(network.problem.waits))  # from here on only its arrivals are used


def warm_up(waits: int) -> int:
    """Return the slots after which the reference has forgotten its empty start."""
    return 6 * waits + 24
