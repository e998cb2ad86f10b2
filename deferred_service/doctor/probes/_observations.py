"""How a probe's places look, in its own observations or in those of another id.

A place is a room, a side of ±1 in some rooms, and an earlier action in some others. With columns
enough, each room and side has one of its own, and so has each earlier action. With fewer, places
are points on a circle, on which a room's two sides lie opposite. A third column then holds the
earlier action, and a further one, if there is one, marks the rooms without sides.
"""

from __future__ import annotations

from math import ceil, cos, pi, sin
from typing import Any, Dict, List, NamedTuple, Tuple

import numpy as np

_OWN_BOUND = 3.0  # of a probe's own observations, since an earlier action may be as large
# A column narrower than ±this is left unused. What it showed would be learned so slowly that a
# healthy learner might look faulty.
_NARROWEST = 0.25
# The point of each room and side, and the column of each room's earlier action.
_Code = Tuple[Dict[Tuple[str, int], List[float]], Dict[str, int]]


class Rooms(NamedTuple):
    """What there is to show."""

    rooms: tuple[str, ...]
    sided: tuple[str, ...]  # the rooms that show their side
    showing: tuple[str, ...]  # the rooms that show an earlier action
    alone: tuple[str, ...]  # those of them that may not share a column
    largest: float  # of those actions


class Columns:
    """Observations in a box. `space` is the id's, or None for the probe's own."""

    def __init__(self, plan: Rooms, space: Any) -> None:
        """Lay the rooms out in an id's space, or in one of their own if `space` is None."""
        self._points, self._column = _one_hot(plan)
        width = len(next(iter(self._points.values())))
        self.space = space or (False, [-_OWN_BOUND] * width, [_OWN_BOUND] * width)
        low, high = np.array(self.space[1], float), np.array(self.space[2], float)
        reach = np.minimum((high - low) / 2, _OWN_BOUND)
        usable = np.argsort(-reach, kind="stable")[: np.sum(reach >= _NARROWEST)]
        if len(usable) < width:
            self._points, self._column = _on_a_circle(plan, len(usable))
        # Our columns go to the widest of the space, shrunk and shifted to fit there.
        self._used = usable[: len(next(iter(self._points.values())))]
        sizes = np.ones(len(self._used))
        sizes[list(self._column.values())] = plan.largest
        self._factors = np.minimum(reach[self._used] / sizes, 1)
        margins = np.zeros(len(low))
        margins[self._used] = self._factors * sizes
        self._blank = np.minimum(np.maximum(0, low + margins), high - margins)

    def __call__(self, room: str, side: int, shown: float) -> Any:
        ours = list(self._points.get((room, side)) or self._points[room, 1])
        if room in self._column:
            ours[self._column[room]] = shown
        seen = self._blank.copy()
        seen[self._used] += self._factors * ours
        return seen


def _one_hot(plan: Rooms) -> _Code:
    spots = [(room, 1) for room in plan.rooms] + [(room, -1) for room in plan.sided]
    actions = [0.0] * len(plan.showing)
    points = {spot: actions + [float(spot == each) for each in spots] for spot in spots}
    return points, {room: column for column, room in enumerate(plan.showing)}


def _on_a_circle(plan: Rooms, columns: int) -> _Code:
    """Rooms with sides, of which there are at most two, lie on the axes, and the others between."""
    others = [room for room in plan.rooms if room not in plan.sided]
    column = {
        room: (1 + plan.alone.index(room)) if room in plan.alone else 0 for room in plan.showing
    }
    actions = [0.0] * len(set(column.values()))
    left = columns - len(actions)
    if left < (2 if others else 1):
        raise ValueError("the environment's observations have too few or too narrow entries")
    axes = [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0)] if left > 1 else [(1.0,), (0.5,)]
    points = {
        (room, side): [side * each for each in axis]
        for room, axis in zip(plan.sided, axes)
        for side in (-1, 1)
    }
    for index, room in enumerate(others):
        angle = 2 * pi * (index + 0.5) / (4 * ceil(len(others) / 4))
        points[room, 1] = [cos(angle), sin(angle), 1.0]
    points = {spot: actions + point[:left] for spot, point in points.items()}
    return points, column


class Numbered:
    """Observations in a discrete space: two states for each room, by its side or earlier action."""

    def __init__(self, plan: Rooms, space: Any, signs_only: bool) -> None:
        self._plan, self.space = plan, space
        self._first, last = space[1][0], space[2][0]
        if plan.showing and not signs_only:
            raise ValueError("discrete observations cannot show the amounts that the probe needs")
        if last - self._first + 1 < 2 * len(plan.rooms):
            raise ValueError("the environment has too few states for the probe")

    def __call__(self, room: str, side: int, shown: float) -> Any:
        plan = self._plan
        sign = side if room in plan.sided else shown if room in plan.showing else 0
        return [self._first + 2 * plan.rooms.index(room) + (sign > 0)]
