"""The probes, with their answers.

An action `a` that costs `(a − 1)²/8` now and `(a + 3)²/8` later is best at

    a = (1 − 3w) / (1 + w)

for a learner that gives the later cost the weight `w`: at −1 for weight 1, and at +1 for weight 0.
An untrained learner plays 0. Noise does not move the best mean of a quadratic cost. So a probe puts
what it tests between the two costs, in the room "test". The room "control" has nothing between
them, and shows in the same run whether the learner has had time enough.

A reward is a constant less the cost. The constants keep the rewards of sensible actions within ±1,
and positive near the answer, so that a learner which clips rewards still finds it.
"""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np

from ._base import Move, Place, Probe
from ._log import GAMMA

_LONGEST_DELAY = 8  # slots: the weights of 0.9 and 0.99 then differ by a factor of 2.1
_LEAST_WEIGHT = 0.4  # that the stated discount must leave of the delayed cost


def near(action: float, target: float) -> float:
    return 0.5 - (action - target) ** 2 / 2


def now(action: float) -> float:
    return 0.75 - (action - 1) ** 2 / 8


def later(action: float) -> float:
    return 0.75 - (action + 3) ** 2 / 8


def idle(action: float) -> float:
    """For an action that does not matter: without any cost, an actor drifts into saturation."""
    return -(action**2) / 64


class OneStep(Probe):
    """Play +1 in either room."""

    def play(self, place: Place, action: list[float]) -> Move:
        return self.end(near(action[0], 1))


class Observation(Probe):
    """Play −1 on the left and +1 on the right."""

    def play(self, place: Place, action: list[float]) -> Move:
        return self.end(near(action[0], 1 if place.room == "right" else -1))


class Offset(Observation):
    """The same, with observations far enough from a mean of 0 that a lost normaliser shows."""

    def observe(self, place: Place) -> Any:
        return np.array([1.5 if place.room == "right" else 0.5] * 2, np.float32)


class Range(Probe):
    """Play −3.25 in a box from −4 to 0.5.

    An actor that is not scaled stops at −1, one scaled by `high` at −0.5, and one that is scaled
    but not shifted at −2.25.
    """

    low, high = -4.0, 0.5

    def play(self, place: Place, action: list[float]) -> Move:
        return self.end(1 - (action[0] + 3.25) ** 2 / 6)


class Dimensions(Probe):
    """Play (−1, +1, +1)."""

    entries, targets = 3, (-1, 1, 1)

    def play(self, place: Place, action: list[float]) -> Move:
        return self.end(sum(map(near, action, self.targets)) / 2)


class RareCost(Probe):
    """One step in 16 costs `16·(a + 2.125)²/2` more. So −1.5 is best, and +1 if that is clipped.

    PPO's clipped ratio underrates such a step a little, and would leave an answer of −1 unclear.
    """

    every = 16

    def __init__(self, render_mode: str | None = None) -> None:
        super().__init__(render_mode)
        self._due: int | None = None

    def play(self, place: Place, action: list[float]) -> Move:
        # In turn and not by chance, which would add noise and test nothing.
        self._due = (self._due or self.random.randint(1, self.every)) - 1
        if self._due:
            return self.end(now(action[0]))
        self._due = self.every
        return self.end(now(action[0]) - self.every * (action[0] + 2.125) ** 2 / 2)


class Delay(Probe):
    """Choose, then pay. All episodes have two steps, so flags that are one step off cut them."""

    rooms: tuple[str, ...] = ("control", "pay")
    starts: tuple[str, ...] = ("control",)
    showing: tuple[str, ...] = ("pay",)

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "control":
            return Move(now(action[0]), Place("pay", action[0]))
        return self.end(later(place.shown) + idle(action[0]))


class Termination(Delay):
    """The test terminates, so +1 is best.

    Its final observation looks like "pay", and the next episode is a "bill" that costs as much. So
    a learner that bootstraps from either of them plays −1.
    """

    rooms = ("control", "pay", "test", "bill")
    starts = ("control", "test")
    showing = ("pay", "bill")

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "test":
            return Move(now(action[0]), Place("pay", action[0]), True, Place("bill", action[0]))
        return super().play(place, action)


class Truncation(Delay):
    """The test is the last step before the time limit, and leads to "pay". So −1 is best.

    A learner plays +1 if it stops at the limit, or bootstraps from the next episode. The room
    "random" leads to "pay" for any action, so that the critic knows those that the test may try.
    """

    rooms: tuple[str, ...] = ("control", "pay", "test", "random")
    starts: tuple[str, ...] = ("control", "control", "random")
    limit = 3

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "random":
            return Move(idle(action[0]), Place("pay", self.random.uniform(-2, 2)))
        if place.room == "test":
            return Move(now(action[0]), Place("pay", action[0]))
        move = super().play(place, action)
        goes_on = place.room == "pay" and self.random.random() < 0.5  # always: values would be huge
        return Move(move.reward, Place("test")) if goes_on else move


class Restart(Truncation):
    """The same, but the next episode is a "bill". Only a learner that stops now plays +1."""

    rooms = ("control", "pay", "test", "random", "bill")
    showing = ("pay", "bill")

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "test":
            return Move(now(action[0]), Place("pay", action[0]), False, Place("bill", action[0]))
        return super().play(place, action)


class ResetStep(Truncation):
    """The test leads to "free", which costs nothing and terminates. So +1 is best.

    The final observation is "free" again, and the next episode is a large "bill". Only the step
    that next-step autoreset inserts leads from the one to the other, and a learner that trains on
    it plays −1 or less. Some tests come last before the time limit: there even an on-policy learner
    must trust its value of "free".
    """

    rooms = ("control", "pay", "test", "free", "bill")
    starts = ("control", "control", "test")
    showing = ("pay", "free", "bill")
    size = 4  # of the bill: a third of the steps from "free" are inserted ones that lead there

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "test":
            return Move(now(action[0]), Place("free", action[0]))
        if place.room == "free":
            return Move(idle(action[0]), place, True, Place("bill", place.shown))
        if place.room == "bill":
            return self.end(-self.size * 0.75 * place.shown + idle(action[0]))
        return super().play(place, action)


def delay_for(gamma: float) -> int:
    slots = math.log(_LEAST_WEIGHT) / math.log(gamma) if gamma < 1 else _LONGEST_DELAY
    return min(max(int(slots), 1), _LONGEST_DELAY)


class Discount(Probe):
    """The later cost is `a / (2·gammaⁿ)`, after `n` slots, with the `gamma` that was stated.

    A learner whose discount is `g` plays `1 − 2·(g/gamma)ⁿ`.
    """

    rooms: tuple[str, ...] = ("test",)
    starts = ("test",)

    def __init__(self, render_mode: str | None = None) -> None:
        gamma = float(os.environ.get(GAMMA, 0.99))
        self.showing = tuple(f"wait {slot}" for slot in range(delay_for(gamma)))
        self.rooms, self._slope = ("test", *self.showing), 0.5 / gamma ** len(self.showing)
        super().__init__(render_mode)

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "test":
            return Move(now(action[0]), Place(self.showing[0], action[0]))
        if place.room == self.rooms[-1]:
            return self.end(idle(action[0]) - self._slope * place.shown)
        following = self.rooms[self.rooms.index(place.room) + 1]
        return Move(idle(action[0]), Place(following, place.shown))


PROBES = (
    *(OneStep, Observation, Offset, Range, Dimensions, RareCost),
    *(Delay, Termination, Truncation, Restart, ResetStep, Discount),
)
