"""Probes in which the side is shown only by a cue, some steps before it matters."""

from __future__ import annotations

from math import inf

from ._actions import idle
from ._base import Move, Place
from ._gauged import MINUS, GaugedProbe
from ._one_step import near


class Recall(GaugedProbe):
    """A cue shows the side. Two steps later, −1 times the side is best. Without memory, 0 is."""

    rooms: tuple[str, ...] = ("cue", "wait", "control")
    starts = sided = ("cue",)
    read_in = ("control",)
    right, right_zone = -1, MINUS
    faulty, faulty_zones = 0, ((-0.25, inf),)
    effort, least = 10, 20_000  # a recurrent network is slow to start using its state

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "control":
            return Move(near(action[0], -1))
        following = "wait" if place.room == "cue" else "control"
        return Move(idle(action[0]), place._replace(room=following))


class Leak(Recall):
    """The same, but each episode begins with a test, whose side is that of the last one's cue.

    The test looks and pays like the control. A learner whose state is cleared can only guess, and
    reads 0. One whose state survives reads −1, often before it has learned to.
    """

    rooms = ("cue", "wait", "control", "test")
    read_in, controlled, passes_by_absence = ("test",), True, True
    right, right_zone = 0, (-0.25, 0.25)
    faulty, faulty_zones = -1, ((-inf, -0.5), (0.5, inf))  # type: ignore[assignment]
    effort, least = 12, 6_000
    _last_side = 1

    def look(self, room: str) -> str:
        return "control" if room == "test" else room

    def reset(self, seed: int | None) -> None:
        super().reset(seed)
        self.place = Place("test", self._last_side)

    def play(self, place: Place, action: list[float]) -> Move:
        """The final observation is "wait": a cue there would hide the one that pays."""
        if place.room == "test":
            return Move(near(action[0], -1), self.drawn("cue"))
        move, self._last_side = super().play(place, action), place.side
        if place.room == "control" and not self.in_lead:
            return Move(move.reward, Place("wait"), True)
        return move
