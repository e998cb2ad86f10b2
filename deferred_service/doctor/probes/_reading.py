"""How a probe is read, from the median action in each room, and what a wrong reading means."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ._base import Probe

PAIR = ("test", "control")


def both_sides(medians: dict[str, Any]) -> float:
    return float(medians["left"][0] + medians["right"][0]) / 2


def half_difference(medians: dict[str, Any]) -> float:
    return float(medians["right"][0] - medians["left"][0]) / 2


def first_room(medians: dict[str, Any]) -> float:
    return float(next(iter(medians.values()))[0])


@dataclass(frozen=True)
class Gauge:
    """A probe's reading, and the zones that it may settle in.

    `effort` is how long a reading must be watched before it counts as a fault, in paces. A
    learner's pace is the steps that it takes to settle on the one-step probe; for the long delay,
    on the short one too. `least` is the same in steps: what goes through a target network takes
    its time, however quick the actor is.
    """

    probe: type[Probe]
    right: float
    right_zone: tuple[float, float]
    faulty: float
    faulty_zones: Sequence[tuple[float, float]]
    what: str = "action"  # the reading is
    rooms: tuple[str, ...] = ("left", "right")
    read: Callable[[dict[str, Any]], float] = both_sides
    effort: int = 4
    least: int = 4_000

    @property
    def name(self) -> str:
        return self.probe.__name__

    @property
    def controlled(self) -> bool:
        return self.rooms == PAIR


class Fault(NamedTuple):
    needs: str | None  # the check that must pass first, or this one would blame the wrong cause
    gauge: Gauge
    meaning: str
    mend: str
