"""Probes of what a learner does at an episode's end.

They put a time limit or a termination between the two costs of `_delays`, in the room "test". The
room "control" has nothing between them, and shows in the same run whether the learner has had time
enough.
"""

from __future__ import annotations

from math import inf

from ._actions import idle
from ._base import Move, Place
from ._delays import Delay, later, now
from ._gauged import MINUS, PLUS


class _Controlled(Delay):
    sided, repeated = ("control", "test"), ("control",)
    read_in, controlled = ("test",), True
    effort, least = 6, 6_000

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room != "bill":
            return super().play(place, action)
        pads = self.in_lead and self.age == 0  # an empty bill keeps the lead's length even
        return Move(self.bill(place.shown) + idle(action[0]), Place("bill") if pads else None)

    def bill(self, action: float) -> float:
        return later(action)


class Termination(_Controlled):
    """The test terminates, so +1 is best.

    Its final observation looks like "pay", and the next episode is a "bill" that costs as much. So
    a learner that bootstraps from either of them plays −1.
    """

    rooms = ("control", "pay", "test", "bill")
    starts, closing = ("control", "test"), ("test",)
    showing = ("pay", "bill")
    right, right_zone = 1, PLUS
    faulty, faulty_zones = -1, ((-inf, -0.5),)

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "test":
            pay, bill = (Place(room, shown=action[0]) for room in ("pay", "bill"))
            return Move(now(action[0]), pay, True, bill)
        return super().play(place, action)


class Truncation(_Controlled):
    """The test is the last step before the time limit, and leads to "pay". So −1 is best.

    A learner plays +1 if it stops at the limit, or bootstraps from the next episode. The room
    "random" leads to "pay" for any action, so that the critic knows those that the test may try.
    """

    rooms: tuple[str, ...] = ("control", "pay", "test", "random")
    starts: tuple[str, ...] = ("control", "control", "random")
    repeated = starts  # type: ignore[assignment]
    longest, cut_at_limit = 3, True
    right, right_zone = -1, MINUS
    faulty, faulty_zones = 1, ((0.5, inf),)

    def play(self, place: Place, action: list[float]) -> Move:
        """Half of all short episodes reach the test: if all did, values would be huge."""
        if place.room == "random":
            any_action = (
                self.random.choice((-1, 1)) if self.discrete else self.random.uniform(-2, 2)
            )
            return Move(idle(action[0]), Place("pay", shown=any_action))
        if place.room == "test":
            return Move(now(action[0]), Place("pay", shown=action[0]))
        move = super().play(place, action)
        if place.room != "pay" or self.in_lead:
            return move
        is_due = self.age == self.limit - 2 and (self.setup.lead or self.random.random() < 0.5)
        return Move(move.reward, self.drawn("test")) if is_due else move


class Restart(Truncation):
    """The same, but the next episode is a "bill". Only a learner that stops now plays +1."""

    rooms = ("control", "pay", "test", "random", "bill")
    showing = ("pay", "bill")

    def play(self, place: Place, action: list[float]) -> Move:
        move = super().play(place, action)
        if place.room == "test":
            return move._replace(next_start=Place("bill", shown=action[0]))
        return move


class ResetStep(Truncation):
    """The test leads to "free", which costs nothing and terminates. So +1 is best.

    The final observation is "free" again, and the next episode is a large "bill". Only the step
    that next-step autoreset inserts leads from the one to the other, and a learner that trains on
    it plays −1 or less. Some tests come last before the time limit: there even an on-policy learner
    must trust its value of "free".
    """

    rooms = ("control", "pay", "test", "free", "bill")
    starts, repeated, closing = ("control", "control", "test"), ("control",), ("control", "test")
    showing = ("pay", "free", "bill")
    alone = ("free",)  # in the bill's column, healthy learners would confuse the two
    size = 4  # of the bill: a third of the steps from "free" are inserted ones that lead there
    right, right_zone = 1, PLUS
    faulty, faulty_zones = -1, ((-inf, -0.5),)
    cut_at_limit = False

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "test":
            return Move(now(action[0]), Place("free", shown=action[0]))
        if place.room == "free":
            return Move(idle(action[0]), place, True, place._replace(room="bill"))
        return super().play(place, action)

    def bill(self, action: float) -> float:
        return -self.size * 0.75 * action
