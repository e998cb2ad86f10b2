"""Probes in which an action pays at once. `_base` and `_gauged` explain their fields.

A reward is a constant less a cost. The constants keep the rewards of sensible actions within ±1,
and positive near the answer, so that a learner which clips rewards still finds it. Noise does not
move the best mean of a quadratic cost.
"""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from ._base import Move, Place
from ._delays import now
from ._gauged import PLUS, GaugedProbe, Medians


def near(action: float, target: float) -> float:
    return 0.5 - (action - target) ** 2 / 2


class _OneStep(GaugedProbe):
    """Play the side: −1 or +1."""

    right, right_zone = 1, PLUS
    faulty, faulty_zones = 0, ((-inf, 0.25),)

    def play(self, place: Place, action: list[float]) -> Move:
        return Move(near(action[0], 1))


class Observation(_OneStep):
    """The first probe. It has two rooms, as an untrained greedy learner may be right in one."""

    rooms = starts = sided = read_in = ("one", "other")

    @classmethod
    def read(cls, medians: Medians) -> float:
        """Return the mean of the sides, and for each side the worse of the rooms."""
        return float(np.minimum(medians["one"], medians["other"])[:, 0].mean())


class AlwaysPlus(_OneStep):
    """Play +1 in both rooms. With `AlwaysMinus`, it shows whether a learner learns at all."""

    rooms = starts = sided = read_in = Observation.rooms
    sides: tuple[int, ...] = (1,)
    faulty_zones = ((-inf, 0.4), (2.0, inf))  # type: ignore[assignment]

    def observe(self) -> Any:
        """Both probes look alike, so that an untrained learner plays alike in them."""
        return self._show(self.place.room, 1, 0.0)


class AlwaysMinus(AlwaysPlus):
    sides = (-1,)


class Offset(_OneStep):
    """Its observations are far enough from a mean of 0 that a lost normaliser shows."""

    def observe(self) -> Any:
        return np.full(2, 1 + self.place.side / 2)


class LastStep(_OneStep):
    """The test is the last step of a long episode.

    A learner that subtracts the mean of an episode's returns learns nothing there: the last reward
    is in all of them.
    """

    rooms = sided = ("before", "test")
    repeated = ("before",)
    effort = 8  # the test is rare


class Range(GaugedProbe):
    """Play −3 or −1, by the side, in a box from −4.25 to 0.25.

    An actor that is not scaled stops at −1, one scaled by `high` at −0.25, and one that is scaled
    but not shifted at −2.25. Each answer is 1.25 from an edge, so that the clipping of noise with
    a deviation of 1 moves the best mean by only 0.3.
    """

    reach = 2.25
    middles: tuple[float, ...] = (-2.0,)
    targets: tuple[int, ...] = (1,)
    what = "largest error"
    right, right_zone = 0, (0, 0.5)
    faulty, faulty_zones = 1, ((0.65, inf),)
    effort = 8

    def check(self, own_spaces: bool, entries: int) -> None:
        if self.discrete:
            raise ValueError("the probe needs continuous actions")
        if not own_spaces and len(self.targets) == 1:
            raise ValueError("the probe must set the bounds of the actions itself")
        if entries < len(self.targets):
            raise ValueError(f"the probe needs actions with {len(self.targets)} entries")

    def play(self, place: Place, action: list[float]) -> Move:
        return Move(1 - sum((each - best) ** 2 for each, best in zip(action, self.targets)) / 6)

    @classmethod
    def read(cls, medians: Medians) -> float:
        return float(np.abs(medians["test"][:, : len(cls.targets)] - cls.targets).max())


class Dimensions(Range):
    """The same with two more entries, whose boxes lie around 0, and whose answers are opposite."""

    middles, targets = (-2.0, 0.0, 0.0), (1, 1, -1)


class RareCost(GaugedProbe):
    """One step in 16 costs `16·(a + 2.125)²/2` more. So −1.5 is best, and +1 if that is clipped.

    PPO's clipped ratio underrates such a step a little, and would leave an answer of −1 unclear.
    """

    every = 16
    right, right_zone = -1.5, (-2.75, -0.5)
    faulty, faulty_zones = 1, ((0.4, 2.0),)

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._due: dict[int, int] = {}  # steps until the next rare cost, on each side

    def play(self, place: Place, action: list[float]) -> Move:
        # In turn and not by chance, which would add noise and test nothing.
        due = (self._due.get(place.side) or self.random.randint(1, self.every)) - 1
        self._due[place.side] = due or self.every
        rare = 0 if due else self.every * (action[0] + 2.125) ** 2 / 2
        return Move(now(action[0]) - rare)
