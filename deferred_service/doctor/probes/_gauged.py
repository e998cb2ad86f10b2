"""How a probe is read."""

from __future__ import annotations

from typing import Any, Dict

from ._base import Probe

# For each room, the typical action times the side: a row for each side, a column for each entry.
Medians = Dict[str, Any]
MINUS, PLUS = (-2.0, -0.5), (0.5, 2.0)  # the zones around −1 and +1


class GaugedProbe(Probe):
    """A probe with its reading, and the zones that the reading may settle in.

    A zone reaches at most half of the way to the nearest other answer, and 0 is one: it is what an
    untrained learner plays. No right zone holds an edge of the box.

    `effort` is how long a reading must be watched before it counts as a fault, in paces. A
    learner's pace is the steps that it takes to settle on the first probe; for the long delay, on
    a short one too. `least` is the same in steps: what goes through a target network takes its
    time, however quick the actor is.
    """

    right: float
    right_zone: tuple[float, float]
    faulty: float
    faulty_zones: tuple[tuple[float, float], ...]
    what = "action"  # the reading is
    read_in: tuple[str, ...] = ("test",)  # rooms
    alike: tuple[str, ...] = ()  # those that share an answer, if not all do
    controlled = False  # whether the room "control" must first read −1
    effort, least = 4, 4_000
    precise = False  # whether faults lie on both sides of the answer, so that one may cross it
    passes_by_absence = False  # whether an untrained learner is right, so that a pass must wait too
    cut_at_limit = False  # whether it tests nothing unless the learner resets at the time limit

    @classmethod
    def read(cls, medians: Medians) -> float:
        """Return the reading, from both sides or from one."""
        return float(sum(medians[room][:, 0].mean() for room in cls.read_in)) / len(cls.read_in)
