"""How a probe is read, and what a wrong reading means."""

from __future__ import annotations

from typing import Any, NamedTuple

from ._base import Probe


class GaugedProbe(Probe):
    """A probe with its reading, and the zones that the reading may settle in.

    A zone reaches at most half of the way to the nearest other answer, and 0 is one: it is what an
    untrained learner plays.

    `effort` is how long a reading must be watched before it counts as a fault, in paces. A
    learner's pace is the steps that it takes to settle on the one-step probe; for the long delay,
    on the short one too. `least` is the same in steps: what goes through a target network takes
    its time, however quick the actor is.
    """

    right: float
    right_zone: tuple[float, float]
    faulty: float
    faulty_zones: tuple[tuple[float, float], ...]
    what = "action"  # the reading is
    read_in: tuple[str, ...] = ("left", "right")  # rooms
    controlled = False  # whether the room "control" must first read −1
    effort, least = 4, 4_000

    @classmethod
    def read(cls, medians: dict[str, Any]) -> float:
        """Return the reading, from the median action in each room."""
        return float(sum(medians[room][0] for room in cls.read_in)) / len(cls.read_in)


class Fault(NamedTuple):
    needs: str | None  # the check that must pass first, or this one would blame the wrong cause
    probe: type[GaugedProbe]
    meaning: str
    mend: str
