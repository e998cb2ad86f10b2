"""How a probe's places look, in its own observations or in those of another id.

A place is a room, a side of ±1 in some rooms, and an earlier action in some others. With columns
enough, each room and side has one of its own, and so has each earlier action. With fewer, the rooms
are directions in a plane, the side is the sign, and a third column holds the earlier action.
"""

from __future__ import annotations

from math import cos, pi, sin
from typing import Any, NamedTuple

import numpy as np

_OWN_BOUND = 3.0  # of a probe's own observations, since an earlier action may be as large
# A column narrower than ±this is left unused. What it showed would be learned so slowly that a
# healthy learner might look faulty.
_NARROWEST = 0.25


class Plan(NamedTuple):
    """What there is to show."""

    rooms: tuple[str, ...]
    sided: tuple[str, ...]  # the rooms that show their side
    showing: tuple[str, ...]  # the rooms that show an earlier action
    largest: float  # of those actions


class Columns:
    """Observations in a box. `space` is the id's, or None for the probe's own."""

    def __init__(self, plan: Plan, space: Any) -> None:
        self._plan = plan
        self._spots = [
            (room, side)
            for room in plan.rooms
            for side in ((1, -1) if room in plan.sided else (1,))
        ]
        one_hot = len(plan.showing) + len(self._spots)
        self.space = space or (False, [-_OWN_BOUND] * one_hot, [_OWN_BOUND] * one_hot)
        low, high = np.array(self.space[1], float), np.array(self.space[2], float)
        reach = np.minimum((high - low) / 2, _OWN_BOUND)
        usable = np.argsort(-reach, kind="stable")[: np.sum(reach >= _NARROWEST)]
        self._is_one_hot = len(usable) >= one_hot
        self._actions = len(plan.showing) if self._is_one_hot else min(len(plan.showing), 1)
        self._plane = min(len(usable) - self._actions, 2)
        if not self._is_one_hot and self._plane < (1 if plan.sided == plan.rooms else 2):
            raise ValueError(f"its observations have too few columns of ±{_NARROWEST} or wider")
        # Each column of ours goes to a column of the space, shrunk and shifted to fit there.
        self._used = usable[: one_hot if self._is_one_hot else self._actions + self._plane]
        sizes = np.where(np.arange(len(self._used)) < self._actions, plan.largest, 1.0)
        self._factors = np.minimum(reach[self._used] / sizes, 1)
        margins = np.zeros(len(low))
        margins[self._used] = self._factors * sizes
        self._blank = np.minimum(np.maximum(0, low + margins), high - margins)

    def __call__(self, room: str, side: int, shown: float) -> Any:
        plan, ours = self._plan, [0.0] * len(self._used)
        side = side if room in plan.sided else 1
        if room in plan.showing:
            ours[plan.showing.index(room) if self._is_one_hot else 0] = shown
        if self._is_one_hot:
            ours[self._actions + self._spots.index((room, side))] = 1.0
        else:
            turn = plan.rooms.index(room) / len(plan.rooms)  # of a half circle, or along a line
            point = (cos(pi * turn), sin(pi * turn)) if self._plane == 2 else (1 - turn,)
            ours[self._actions :] = [side * each for each in point]
        seen = self._blank.copy()
        seen[self._used] += self._factors * ours
        return seen


class Numbered:
    """Observations in a discrete space: two states for each room, by its side or earlier action."""

    def __init__(self, plan: Plan, space: Any, signs_only: bool) -> None:
        self._plan, self.space = plan, space
        self._first, last = space[1][0], space[2][0]
        if last - self._first + 1 < 2 * len(plan.rooms) or (plan.showing and not signs_only):
            raise ValueError("its observations are too few")

    def __call__(self, room: str, side: int, shown: float) -> Any:
        plan = self._plan
        sign = side if room in plan.sided else shown if room in plan.showing else 0
        return [self._first + 2 * plan.rooms.index(room) + (sign > 0)]
