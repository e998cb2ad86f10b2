"""The layout of observations and actions. No other module knows a column by its number.

    observation   float32 [pending, demand, phase 0, phase 1, …]
    action        float32 [fraction of the demand to defer]

The phase is one-hot, and left out where there is only one. A batch has a row an observation.

With longer waits, and `H` the longest, pending has `H` columns by slots left, of which the first is
due now. Demand has a column for each distinct `max_wait`, in increasing order. Entry `k − 1` of the
action is the fraction to defer of the work that may wait `k` more slots.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from deferred_service._support import show
from deferred_service.model._state import Array, FlatState, Floats, Floats32, Ints, State, work_of


class Layout:
    """The columns of a scenario: `pending`, `demand` and `phase` are slices of them.

    `OneHotArrival` has `demand_columns` of its own.
    """

    def __init__(
        self, phases: int, max_wait: Iterable[int] = (1,), demand_columns: int | None = None
    ) -> None:
        """Place the columns for so many phases, and for requests with these waits."""
        self.phases, self.max_waits = phases, tuple(sorted(set(max_wait)))
        self.waits = self.max_waits[-1]  # H, which is also the length of an action
        self.one_slot = self.max_waits == (1,)
        # The columns of `State.demand` that an observation shows, counted from its end.
        self._shown = [wait - self.waits - 1 for wait in self.max_waits]
        self.pending = slice(0, self.waits)
        self.demand = slice(self.waits, self.waits + (demand_columns or len(self.max_waits)))
        self.width: int = self.demand.stop + (phases if phases > 1 else 0)
        self.phase = slice(self.demand.stop, self.width)

    def observation_space(self, largest: float) -> "Box[Any]":
        high = np.ones(self.width, np.float32)
        high[self.demand] = largest
        high[self.pending] = self.most_pending(largest)
        return Box(np.zeros_like(high), high, dtype=np.float32)

    def most_pending(self, largest: float) -> Floats:
        """Requests with different waits can come to share a deadline."""
        slots_left = np.arange(self.waits)[:, None]
        most: Floats = largest * (slots_left < self.max_waits).sum(axis=1)
        return most

    def as_wide(self, work: Floats) -> Floats:
        """Return work by the slots that it may wait as `(n, H + 1)`. None may wait longer."""
        work = work[:, : self.waits + 1]
        return np.pad(work, ((0, 0), (0, self.waits + 1 - work.shape[1])))

    def as_demand(self, work: Floats) -> Floats:
        """Return `(n, H + 1)` as `State.demand`, which starts at wait 0 only if a size has that."""
        return work if self.max_waits[0] == 0 else work[:, 1:]

    def action_space(self, low: float = 0.0, high: float = 1.0) -> "Box[Any]":
        return Box(low, high, (self.waits,), np.float32)

    def observe(self, state: State | FlatState) -> Floats32:
        """Return a batch of observations."""
        if self.width == 2 and isinstance(state, State):  # the quickest way for the usual case
            return np.concatenate((state.pending, state.demand), axis=1, dtype=np.float32)
        if self.phases > 1:
            batch = self._only_phase.take(state.phase, axis=0)
        else:
            batch = np.zeros((len(state.phase), self.width), np.float32)
        batch[:, self.pending] = state.pending.reshape(-1, self.waits)
        demand = state.demand if isinstance(state, State) else state.demand[:, None]
        for column, shown in enumerate(self._shown, self.demand.start):
            batch[:, column] = demand[:, shown]
        return batch

    @cached_property
    def _only_phase(self) -> Floats32:
        """An observation without any work, for each phase."""
        return np.eye(self.phases, self.width, self.phase.start, np.float32)

    def observe_purely(self, state: State, scale: Any = 1) -> Any:
        """`observe` for JAX: one state, with no array changed, and amounts divided by `scale`."""
        xp = state.pending.__array_namespace__()
        parts = [state.pending / scale, *(state.demand[k, None] / scale for k in self._shown)]
        if self.phases > 1:
            parts.append(state.phase == xp.arange(self.phases))
        return xp.concat(parts)

    def observe_one(self, pending: float, demand: float, phase: int) -> Floats32:
        """`observe` for plain numbers: the single environment's fast path."""
        observation = np.zeros(self.width, np.float32)
        observation[0] = pending
        observation[1] = demand
        if self.phases > 1:
            observation[2 + phase] = 1.0
        return observation

    def read(self, observation: ArrayLike) -> FlatState:
        """Return the states in one observation or a batch, checked; for one slot of waiting."""
        batch = as_batch(observation, self.width)
        pending, demand = batch[:, 0].astype(np.float64), batch[:, 1].astype(np.float64)
        self._require_amounts(batch, np.isfinite(pending + demand) & (pending >= 0) & (demand >= 0))
        return FlatState(pending, demand, self._read_phase(batch))

    def read_work(self, observation: ArrayLike) -> tuple[Floats, Ints]:
        """Return the work at hand, `(n, H + 1)`, and the phase."""
        state = self.read_state(observation)
        return work_of(state.pending, state.demand), state.phase

    def read_state(self, observation: ArrayLike) -> State:
        """`read` for any waits. The arrival type, which nothing later depends on, is left 0."""
        batch = as_batch(observation, self.width)
        amounts = batch[:, : self.demand.stop]
        valid = np.isfinite(amounts) & (amounts >= 0)
        self._require_amounts(batch, np.asarray(valid.all(axis=1)))
        demand = np.zeros((len(batch), self.waits + 1))
        demand[:, self._shown] = batch[:, self.demand]
        pending, phase = batch[:, self.pending].astype(np.float64), self._read_phase(batch)
        return State(pending, self.as_demand(demand), phase, np.zeros_like(phase))

    def _require_amounts(self, batch: Array, valid: Array) -> None:
        if not valid.all():
            row = self.amounts(batch[valid.argmin()])
            raise ValueError(f"pending and demand must be finite and at least 0, got {row}")

    def _read_phase(self, batch: Array) -> Ints:
        """Return each row's phase, or refuse columns that are not one-hot."""
        if self.phases == 1:
            return np.zeros(len(batch), np.intp)
        one_hot = batch[:, self.phase]
        # A product with 0, 1, 2, ... is several times faster than argmax over many columns.
        phase = (one_hot @ np.arange(self.phases, dtype=np.float32)).astype(np.intp)
        outside = np.any((phase < 0) | (phase >= self.phases))
        if outside or np.any(one_hot[np.arange(len(batch)), phase] != 1):
            raise ValueError(
                f"the phase, from column {self.phase.start} of an observation on, must be one-hot"
            )
        return phase

    def amounts(self, observation: Array) -> list[float]:
        """Return one observation without its phase, for a message or a title."""
        return list(observation[: self.phase.start].tolist())

    def read_actions(self, actions: object, count: int) -> Floats:
        """Return `count` finite actions as a new float64 array `(count, waits)`, not clipped."""
        if (given := as_numbers(actions)) is None:
            raise ValueError(f"actions must be numbers from 0 to 1, got {show(actions)}")
        shape = count, self.waits
        if given.shape != shape and (given.shape != (count,) or self.waits > 1):
            more = ", a fraction for each number of slots left"
            if self.waits == 1:
                more = f" or ({count},)"
            raise ValueError(f"actions must have shape {shape}{more}, got {given.shape}")
        values = (given if given.ndim == 2 else given.reshape(shape)).astype(np.float64)
        if b"\0" in np.isfinite(given).tobytes():  # several times as fast as `.all()`
            row, entry = np.argwhere(~np.isfinite(values))[0]
            raise ValueError(
                f"actions must be finite numbers from 0 to 1, got {values[row, entry]} in row {row}"
            )
        return values

    def read_fractions(self, actions: object, count: int) -> Floats:
        """Return `count` actions as fractions in [0, 1], `(count, waits)`."""
        if (  # The usual actions need only this quick look. Both searches stop at a NaN.
            type(actions) is np.ndarray
            and actions.dtype.kind == "f"
            and actions.shape == (count, self.waits)
            and count
            and actions.item(actions.argmin()) >= 0
            and actions.item(actions.argmax()) <= 1
        ):
            return actions.astype(np.float64)
        values = self.read_actions(actions, count)
        return values.clip(0.0, 1.0, out=values)

    def read_action(self, action: object) -> Floats:
        """`read_actions` for one action of shape `(waits,)`."""
        given = as_numbers(action)
        if given is None or given.shape != (self.waits,) or not np.isfinite(given).all():
            raise ValueError(
                f"the action must have shape ({self.waits},), a finite number from 0 to 1 for each "
                f"number of slots left; got {show(action)}"
            )
        return given.astype(np.float64)


ONE_PHASE = Layout(1)


def require_same_waits(made_for: Layout, given: Layout) -> None:
    """With other waits, the same columns would mean other things."""
    if made_for.max_waits != given.max_waits:
        raise ValueError(
            f"this policy was made for waits of {list(made_for.max_waits)} slots, and this "
            f"scenario has {list(given.max_waits)}; score it on one with the same max_wait"
        )


def as_numbers(value: object) -> Array | None:
    """Return `value` as an array, or None if it is not one of numbers."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        return None
    return array if array.dtype.kind in "fiub" else None


def as_batch(observation: ArrayLike, width: int | None) -> Array:
    """Return one observation or several as an array `(n, width)`. None allows any layout."""
    batch, least = np.asarray(observation), ONE_PHASE.width
    columns = batch.shape[-1] if batch.ndim in (1, 2) else 0
    fits = columns == width if width else columns >= least
    if not fits or batch.dtype.kind not in "fiu":
        k = width or f"k ≥ {least}"
        raise ValueError(
            f"observations for this policy are numbers of shape ({k},) or (n, {k}), got shape "
            f"{batch.shape}; was it made for a scenario with another number of phases or waits?"
        )
    return np.atleast_2d(batch)


def as_action(fractions: Array, observation: ArrayLike) -> Floats32:
    """Shape a batch's fractions as the action for `observation`, which is one or that batch."""
    waits = fractions.shape[1:] or (1,)
    return fractions.astype(np.float32).reshape(*np.shape(observation)[:-1], *waits)


def as_values(values: Floats, observation: ArrayLike) -> Any:
    """Return a float for one observation, and the array for a batch."""
    return values.reshape(np.shape(observation)[:-1])[()]


def read_action(action: Any) -> float:
    """`Layout.read_actions` for one action of shape `(1,)`, as a float: the fast path."""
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
    if not isinstance(value, (float, int)) or value - value != 0:  # NaN or infinite
        raise ValueError(f"the action must be a finite number from 0 to 1, got {show(value)}")
    return value


def read_fraction(action: Any) -> float:
    """Return one action as a fraction in [0, 1]."""
    value = read_action(action)
    if value < 0.0:  # comparisons are quicker than `min` and `max`
        return 0.0
    return 1.0 if value > 1.0 else value
