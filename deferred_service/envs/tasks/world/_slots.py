"""A task's slots, for requests that all may wait `H` slots. `model._step` has the equation.

While a run is graded, copy number `n` draws its demand from `(seed, n)`, in the way of
`DeferredService-v0`. The learner's own seeds are ignored. A copied or forked world becomes a new
copy, so no demand is ever met twice, and none can be seen ahead.
"""

from __future__ import annotations

import copy
import struct
from bisect import bisect_right
from typing import Any, NamedTuple, Sequence

import numpy as np

from ._form import BOUND, Converter, Form

_PACK = struct.Struct("<QIHHHH").pack  # the fields of `record_type` before the last


class TaskSetup(NamedTuple):
    sizes: Sequence[float]  # by arrival type, from 0 for none
    edges: Sequence[Any]  # the first three of `ArrivalTables`
    d: float
    waits: int
    form: Sequence[Any]
    seed: int = 0


def record_type(waits: int) -> Any:
    """Return the layout of one step in the log: all that is needed to play its slot again."""
    return np.dtype(
        [
            ("episode", "<u8"),  # its upper 32 bits are the copy's number
            ("age", "<u4"),  # steps that the episode has had before
            ("phase", "<u2"),
            ("arrival_type", "<u2"),
            ("next_phase", "<u2"),  # the learner sees the next slot, even if it then resets
            ("next_type", "<u2"),
            ("deferred", "<f4", (waits,)),
        ]
    )


class TaskWorld:
    """Without the stand-in's `log` nothing is graded, and `reset` takes a seed."""

    imitates = False

    def __init__(self, setup: TaskSetup, log: Any = None) -> None:
        self._setup, form, waits = setup, Form(*setup.form), setup.waits
        self._converter, self.limit = Converter(form, max(setup.sizes), waits), form.episode
        seen = False, [0.0] * (waits + 1), self._converter.high
        self.spaces = seen, (False, [-BOUND] * waits, [BOUND] * waits)
        self._work = np.zeros(waits + 1)  # by slots left: what is pending, and last the demand
        self._one_hot = np.eye(len(setup.edges[2]))  # for each phase
        self._phase = self._type = self._episode = self._age = 0
        self._log = log
        self._copy: int | None = None  # the one whose generators it has

    def unwatched(self) -> TaskWorld:
        other = copy.deepcopy(self)
        other._log = None
        return other

    @property
    def _number(self) -> int:
        return self._log.copy if self._log else 0

    def _begin(self, seed: int | None) -> None:
        """Become a new copy."""
        self._copy = number = self._number
        run = self._setup.seed
        self._arrivals = np.random.default_rng([run, number] if self._log else seed)
        self._luck = np.random.default_rng([run, number, 1] if self._log else [seed or 0, 1])
        self._episode, self._age = number << 32, 0

    def reset(self, seed: int | None) -> None:
        if self._copy != self._number or (seed is not None and not self._log):
            self._begin(seed)
        self._episode, self._age = self._episode + 1, 0
        self._converter.restart()
        self._work = np.zeros_like(self._work)
        self._arrive(restart=True)

    def _arrive(self, restart: bool = False) -> None:
        first, moves, types = self._setup.edges
        if first:
            edges = first if restart else moves[self._phase]
            self._phase = bisect_right(edges, self._arrivals.random())
        self._type = bisect_right(types[self._phase], self._arrivals.random())
        self._work[-1] = self._setup.sizes[self._type]

    def step(self, action: Any) -> tuple[float, bool]:
        """Play a slot, and log it."""
        if self._copy != self._number:
            self._begin(None)
        setup, work = self._setup, self._work
        deferred = self._converter.fraction(self._checked(action)) * work[1:]
        cost = (work.sum() - deferred.sum()) ** 2 + setup.d * work[:-1].dot(work[:-1])
        reward = self._converter.reward(work[-1], cost, self._luck)
        played = self._episode, self._age, self._phase, self._type
        work[:-1], self._age = deferred, self._age + 1
        self._arrive()
        if self._log:
            fields = _PACK(*played, self._phase, self._type)
            self._log.append(fields + deferred.astype("<f4").tobytes())
        return reward, False

    def observe(self) -> Any:
        return self._converter.see(np.concatenate([self._work, self._one_hot[self._phase]]))

    def _checked(self, action: Any) -> Any:
        """Return the action as floats, or refuse it with one of the runner's causes."""
        given, waits = np.asarray(action), self._setup.waits
        if given.ndim == 0 and given.dtype.kind in "iub":
            cause, why = "discrete actions", f"it plays discrete actions, such as {given}"
        elif given.size != waits:
            cause = "fixed sizes"
            why = f"it has fixed sizes: its action has {given.size} number(s), and not {waits}"
        elif not np.isfinite(given).all():
            cause = "invalid action"
            why = f"it played {'NaN' if np.isnan(given).any() else 'an infinite action'}"
        else:
            return given.ravel().astype(float)
        if self._log:
            self._log.refuse(cause, why)
        raise ValueError(why)
