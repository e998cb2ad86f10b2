"""Many runs of the system in step: the core of both vector environments and of rollouts."""

from collections.abc import Iterable

import numpy as np

from deferred_service.model._arrivals import Streams, guided_tables
from deferred_service.model._layout import Layout
from deferred_service.model._scenario_arrays import ScenarioArrays
from deferred_service.model._state import Array, Floats, Floats32, State
from deferred_service.model._step import start, step, total


class Batch:
    """Holds the `state` of `streams.count` runs. Arrays are replaced, never changed in place."""

    state: State
    fresh: Array | None  # the runs whose state is a first one; None for none
    deferred: Floats  # in the last slot, by slots left

    def __init__(self, arrays: ScenarioArrays, streams: Streams) -> None:
        self.streams = streams
        self._tables, self._layout, self._d = guided_tables(arrays), arrays.layout, arrays.d
        self._draws = self._tables.draws

    def restart(self, pending: float | Floats = 0.0, only: Array | None = None) -> None:
        """Start anew all runs, or `only` those of a mask, with `pending` `(H,)` or `(n, H)`."""
        if only is None:
            self.state = self._start(pending, self.streams.take(self._draws))
            self.fresh = np.ones(self.streams.count, bool)
        else:
            self.fresh = only.copy() if self.fresh is None else self.fresh | only
            uniform = np.zeros((self._draws, len(only)))
            uniform[:, only] = self.streams.take(self._draws, np.flatnonzero(only))
            self.state = State._make(_where(only, self._start(pending, uniform), self.state))

    def play(
        self, fraction: Floats, restart: Array | None = None
    ) -> tuple[Floats, dict[str, Array]]:
        """Play a slot. Return its cost, and the environments' info as a dict of arrays.

        The runs in the mask `restart` start anew instead, with a slot of zeros.
        """
        uniform = self.streams.take(self._draws)
        state, slot = step(self._tables, self._d, self.state, fraction, uniform)
        if restart is not None:
            state = State._make(_where(restart, self._start(0.0, uniform), state))
            served, deferred, service, waiting = _where(restart, map(np.zeros_like, slot), slot)
        else:
            served, deferred, service, waiting = slot
        self.state, self.fresh, self.deferred = state, restart, deferred
        return service + waiting, {
            "served": served,
            "deferred": deferred.flatten() if self._layout.waits == 1 else total(deferred),
            "service_cost": service,
            "waiting_cost": waiting,
            "arrival_type": state.arrival_type,
        }

    def observe(self) -> Floats32:
        return self._layout.observe(self.state)

    def _start(self, pending: float | Floats, uniform: Floats) -> State:
        empty = np.zeros((uniform.shape[1], self._layout.waits))
        return start(self._tables, empty + pending, uniform)


def bytes_to_step(layout: Layout) -> int:
    """Return the least that stepping a run takes: six arrays of work, costs and an observation."""
    return 8 * (6 * layout.waits + 3) + 4 * layout.width


def _where(mask: Array, chosen: Iterable[Array], others: Iterable[Array]) -> list[Array]:
    """Take each run's fields from `chosen` where `mask` is true, and from `others` elsewhere."""
    return [np.where(mask, a.T, b.T).T for a, b in zip(chosen, others, strict=True)]
