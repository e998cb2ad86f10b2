"""What is served and deferred in each slot of a log."""

from dataclasses import dataclass, field

import numpy as np

from deferred_service.model import Floats, play_flat, play_slot


@dataclass(frozen=True, eq=False)
class Schedule:
    """What is served and deferred in each slot of a demand. `clairvoyant` returns it.

    The arrays are longer than the demand, since they include the empty slots that serve what is
    left: one slot, or `max_wait` slots for a log with departures.

    Attributes:
        cost: The total cost of all slots.
        served: The amount served in each slot.
        deferred: The amount deferred in each slot. Work that waits several slots counts in each.
    """

    cost: float
    served: Floats
    deferred: Floats
    _waiting: Floats | float = field(default=0.0, repr=False)  # each slot's waiting cost


def slot_costs(schedule: Schedule) -> Floats:
    return schedule.served**2 + schedule._waiting


def schedule_of(demand: Floats, fraction: Floats, d: float) -> Schedule:
    demand, fraction = np.append(demand, 0.0), np.append(fraction, 0.0)
    pending = np.roll(fraction * demand, 1)
    served, deferred, service_cost, waiting_cost = play_flat(pending, demand, fraction, d)
    return Schedule(float(service_cost.sum() + waiting_cost.sum()), served, deferred, waiting_cost)


def drained(work: Floats) -> Floats:
    """Return `Log.work` with the empty slots after it in which all can be served."""
    return np.pad(work, ((0, work.shape[1] - 1), (0, 0)))


def schedule_with_waits(work: Floats, fractions: Floats | float, d: float) -> Schedule:
    """Play `drained(work)` with an action a slot, or with the same in all."""
    work, waits = drained(work), work.shape[1] - 1
    fractions = np.broadcast_to(fractions, (len(work), waits))
    pending = np.zeros((len(work), waits + 1))
    for left in range(waits, 0, -1):  # x_(t+1, k−1) = f_(t,k)·(x_(t,k) + a_(t,k)), for all t
        pending[1:, left - 1] = (fractions[:, left - 1] * (pending[:, left] + work[:, left]))[:-1]
    served, deferred, service_cost, waiting_cost = play_slot(pending[:, :-1], work, fractions, d)
    cost = float(service_cost.sum() + waiting_cost.sum())
    return Schedule(cost, served, deferred.sum(axis=1), waiting_cost)
