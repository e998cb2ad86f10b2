"""The slot equation, and a whole step as a pure function of state, action and random numbers.

Work is kept by the slots that it has left, along a trailing axis of length `H`; the paper, and
every scenario, has `H = 1`. With `x_k` pending with `k` slots left (`k = 0 … H − 1`) and new demand
`a_k` that may wait `k` slots (`k = 1 … H`), the action defers a fraction of `z_k = x_k + a_k`:

    u_k = f_k·z_k        served = x_0 + Σ(z_k − u_k)        next x_(k−1) = u_k
    cost = served² + d·Σx_k²

Nothing here changes an array or branches on its values, so it runs on NumPy and JAX arrays alike.
"""

from typing import Any, NamedTuple

from deferred_service.model._arrivals import ArrivalTables, arrive
from deferred_service.model._state import State


class Slot(NamedTuple):
    """What happened in a slot."""

    served: Any
    deferred: Any  # (..., H): the next slot's pending
    service_cost: Any
    waiting_cost: Any


def play_slot(pending: Any, demand: Any, fraction: Any, d: Any) -> Slot:
    """Apply the slot equation to arrays `(..., H)`."""
    may_wait = demand
    if pending.shape[-1] > 1:
        arrays = pending.__array_namespace__()
        may_wait = demand + arrays.concat([pending[..., 1:], 0 * pending[..., :1]], axis=-1)
    deferred = fraction * may_wait
    served = pending[..., 0] + total(may_wait - deferred)
    return Slot(served, deferred, served * served, total(d * pending * pending))


def start(tables: ArrivalTables, pending: Any, uniform: Any) -> State:
    """Return the first state of a run. `arrive` says what `uniform` holds."""
    return State(pending, *arrive(tables, None, uniform))


def step(
    tables: ArrivalTables, d: Any, state: State, fraction: Any, uniform: Any
) -> tuple[State, Slot]:
    """Play a slot with `fraction`, `(..., H)` in [0, 1]. Return the next state, and that slot."""
    slot = play_slot(state.pending, state.demand, fraction, d)
    return State(slot.deferred, *arrive(tables, state.phase, uniform)), slot


def total(work: Any) -> Any:
    """Sum over the slots left. With one, taking the column is several times as fast."""
    return work[..., 0] if work.shape[-1] == 1 else work.sum(axis=-1)


def play_flat(pending: Any, demand: Any, fraction: Any, d: float) -> tuple[Any, Any, Any, Any]:
    """`play_slot` for `H = 1` without the trailing axis, on plain floats or elementwise.

    It is the single environment's fast path, and serves all that is made for one slot of waiting.
    """
    deferred = fraction * demand
    served = pending + (demand - deferred)
    return served, deferred, served * served, d * pending * pending


def slot_cost(pending: Any, demand: Any, fraction: Any, d: float) -> Any:
    _, _, service_cost, waiting_cost = play_flat(pending, demand, fraction, d)
    return service_cost + waiting_cost
