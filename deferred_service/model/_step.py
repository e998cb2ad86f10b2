"""The slot equation, and a whole step as a pure function of state, action and random numbers.

Work is kept by the slots that it has left, along a trailing axis of length `H`; the paper has
`H = 1`. With `x_k` pending with `k` slots left (`k = 0 … H − 1`) and new demand `a_k` that may wait
`k` slots (`k = 0 … H`), the action defers a fraction of `z_k = x_k + a_k`, for `k = 1 … H`:

    u_k = f_k·z_k        served = z_0 + Σ(z_k − u_k)        next x_(k−1) = u_k
    cost = served² + d·Σx_k²

Nothing here changes an array or branches on its values, so it runs on NumPy and JAX arrays alike.
"""

from typing import Any

from deferred_service.model._arrivals import ArrivalTables, arrive
from deferred_service.model._state import State

# What happened in a slot: `(served, deferred, service_cost, waiting_cost)`. What is deferred is the
# next slot's pending. A named tuple would slow the vector environment measurably.
Slot = tuple[Any, Any, Any, Any]


def play_slot(pending: Any, demand: Any, fraction: Any, d: Any) -> Slot:
    """Apply the slot equation to arrays as in `State`. Only `deferred` keeps the last axis."""
    due, waits = pending[..., 0], pending.shape[-1]
    if demand.shape[-1] == 1:  # a sum over one entry would take several times as long
        deferred = fraction * demand
        served = due + (demand - deferred)[..., 0]
        return served, deferred, served * served, d * due * due
    xp = pending.__array_namespace__()
    if demand.shape[-1] > waits:
        due, demand = due + demand[..., 0], demand[..., 1:]
    may_wait = xp.concat([pending[..., 1:], xp.zeros_like(pending[..., :1])], axis=-1) + demand
    deferred = fraction * may_wait
    served = due + total(may_wait - deferred)
    return served, deferred, served * served, d * xp.einsum("...k,...k->...", pending, pending)


def total(values: Any) -> Any:
    """Sum over the last axis. It is short, and `sum` takes four times as long for that."""
    return values.__array_namespace__().einsum("...k->...", values)


def start(tables: ArrivalTables, pending: Any, uniform: Any) -> State:
    """Return the first state of a run. `arrive` says what `uniform` holds."""
    return State(pending, *arrive(tables, None, uniform))


def step(
    tables: ArrivalTables, d: Any, state: State, fraction: Any, uniform: Any
) -> tuple[State, Slot]:
    """Play a slot with `fraction`, `(..., H)` in [0, 1]. Return the next state, and that slot."""
    _, deferred, _, _ = slot = play_slot(state.pending, state.demand, fraction, d)
    demand, phase, arrival_type = arrive(tables, state.phase, uniform)
    return State(deferred, demand, phase, arrival_type), slot


def play_flat(pending: Any, demand: Any, fraction: Any, d: float) -> Slot:
    """`play_slot` for `H = 1` without the trailing axis, on plain floats or elementwise.

    It is the single environment's fast path, and serves all that is made for one slot of waiting.
    """
    deferred = fraction * demand
    served = pending + (demand - deferred)
    return served, deferred, served * served, d * pending * pending


def slot_cost(pending: Any, demand: Any, fraction: Any, d: float) -> Any:
    _, _, service_cost, waiting_cost = play_flat(pending, demand, fraction, d)
    return service_cost + waiting_cost
