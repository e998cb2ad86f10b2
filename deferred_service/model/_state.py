"""The types of arrays, and the state of the system: with an axis for the slots left, or without."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.intp]
Array = NDArray[Any]


class State(NamedTuple):
    """The system as an action is due. Leading axes, if any, are those of a batch."""

    pending: Any  # (..., H): work with 0 … H − 1 slots left
    demand: Any  # new work that may wait 1 … H slots; or 0 … H, where some size cannot wait
    phase: Any
    arrival_type: Any  # 0 for none, i + 1 for psi[i]

    @classmethod
    def joined(cls, batches: list[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*batches, strict=True)))

    def rows(self, chosen: Ints | slice) -> "State":
        return State._make(each[chosen] for each in self)


class FlatState(NamedTuple):
    """States with one slot of waiting, without the trailing axis: arrays `(n,)`."""

    pending: Floats
    demand: Floats
    phase: Ints

    @classmethod
    def of(cls, state: State) -> Self:
        return cls(one_wait(state.pending), one_wait(state.demand), state.phase)

    @classmethod
    def every(cls, pending: Floats, demands: Floats, phase: int) -> Self:
        """Return each of `demands` with each of `pending`, which varies faster."""
        demand = np.repeat(demands, len(pending))
        return cls(np.tile(pending, len(demands)), demand, np.full(len(demand), phase))


def work_of(pending: Floats, demand: Floats) -> Floats:
    """Return `z = x + a`, `(n, H + 1)`: all work at hand, by the slots that it may still wait."""
    work = np.zeros((len(pending), pending.shape[1] + 1))
    work[:, :-1] = pending
    work[:, -demand.shape[1] :] += demand
    return work


def fraction_of(deferred: Floats, demand: Floats) -> Floats:
    """Return the fraction of `demand` nearest to `deferred`; 0 where there is no demand."""
    fraction = np.zeros_like(demand)
    np.divide(deferred.clip(0, demand), demand, out=fraction, where=demand > 0)
    return fraction


def one_wait(values: Array) -> Floats:
    """Drop the trailing axis of work or actions, for code that is made for one slot of waiting."""
    return values.squeeze(axis=-1)
