"""The slot equation. Every environment, the evaluator and the backtest call it."""

from typing import Any

import numpy as np

from deferred_service._support.checks import show
from deferred_service.model._types import Floats


def play_slot(pending: Any, demand: Any, fraction: Any, d: float) -> tuple[Any, Any, Any, Any]:
    """Return `(served, deferred, service_cost, waiting_cost)` for floats or float64 arrays.

    `pending` is served now, with the part of `demand` that is not deferred. What is deferred is
    the next slot's `pending`. The slot's cost is `served² + d·pending²`.
    """
    deferred = fraction * demand
    served = pending + (demand - deferred)
    return served, deferred, served * served, d * pending * pending


def slot_cost(pending: Any, demand: Any, fraction: Any, d: float) -> Any:
    _, _, service_cost, waiting_cost = play_slot(pending, demand, fraction, d)
    return service_cost + waiting_cost


def read_actions(actions: object, count: int) -> Floats:
    """Return `count` finite actions as a new float64 array `(count,)`, not yet clipped."""
    try:
        given = np.asarray(actions)
    except (ValueError, TypeError, RuntimeError):
        given = np.asarray(None)
    if given.dtype.kind not in "fiub":
        raise ValueError(f"actions must be numbers from 0 to 1, got {show(actions)}")
    if given.shape != (count, 1) and given.shape != (count,):
        raise ValueError(f"actions must have shape ({count}, 1) or ({count},), got {given.shape}")
    values = given.astype(np.float64).reshape(count)
    finite = np.isfinite(values)
    if np.count_nonzero(finite) < count:
        row = int(finite.argmin())
        raise ValueError(
            f"actions must be finite numbers from 0 to 1, got {values[row]} in row {row}"
        )
    return values


def read_fractions(actions: object, count: int) -> Floats:
    """Return `count` actions as fractions in [0, 1]."""
    values = read_actions(actions, count)
    return values.clip(0.0, 1.0, out=values)


def read_action(action: Any) -> float:
    """Return one finite action of shape `(1,)` as a float, not yet clipped."""
    if type(action) is not np.ndarray:
        try:
            action = np.asarray(action)
        except (ValueError, TypeError, RuntimeError):
            raise ValueError(f"the action must have shape (1,), got {show(action)}") from None
    if action.shape != (1,):
        raise ValueError(
            f"the action must have shape (1,), got shape {action.shape}: {show(action)}"
        )
    value = action.item()
    if not isinstance(value, (float, int)) or value - value != 0:
        raise ValueError(f"the action must be a finite number from 0 to 1, got {show(value)}")
    return value


def read_fraction(action: Any) -> float:
    """Return one action as a fraction in [0, 1]."""
    value = read_action(action)
    return 0.0 if value < 0.0 else 1.0 if value > 1.0 else value
