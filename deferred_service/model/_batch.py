"""Many runs of the system in step: the core of both vector environments and of rollouts."""

from collections.abc import Sequence

import numpy as np

from deferred_service.model._arrivals import BatchArrivals
from deferred_service.model._law import Law
from deferred_service.model._observation import observe
from deferred_service.model._slot import play_slot
from deferred_service.model._types import Array, Floats, Floats32, Ints


class Batch:
    """The state of `count` runs. Arrays are replaced, never changed in place."""

    def __init__(self, law: Law, count: int, generators: Sequence[np.random.Generator]) -> None:
        self.arrivals = BatchArrivals(law, count, generators)
        self.count = count
        self.slots = 0  # played since the last restart
        self._d, self._phases = law.d, law.phases
        self._sizes = np.array([0.0, *law.psi])

    def restart(self, pending: float | Floats = 0.0) -> None:
        self.pending: Floats = np.full(self.count, pending)
        self.slots = 0
        self._arrive(restart=True)

    def play(self, fraction: Floats) -> tuple[Floats, dict[str, Array]]:
        """Play a slot. Return its cost, and the environments' info as a dict of arrays."""
        served, deferred, service_cost, waiting_cost = play_slot(
            self.pending, self.demand, fraction, self._d
        )
        self.pending = deferred
        self.slots += 1
        self._arrive(restart=False)
        return service_cost + waiting_cost, {
            "served": served,
            "deferred": deferred.copy(),
            "service_cost": service_cost,
            "waiting_cost": waiting_cost,
            "arrival_type": self.arrival_type,
        }

    def state(self) -> tuple[Floats, Floats, Ints]:
        """Return `(pending, demand, phase)`, unrounded."""
        return self.pending, self.demand, self.arrivals.phase

    def observe(self) -> Floats32:
        return observe(*self.state(), self._phases)

    def _arrive(self, restart: bool) -> None:
        self.arrival_type = self.arrivals.draw(restart)
        self.demand: Floats = self._sizes.take(self.arrival_type)
