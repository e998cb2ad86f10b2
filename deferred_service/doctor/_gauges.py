"""A probe's reading, from the median action in each room, and the values that it may settle on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf

import numpy as np

from deferred_service.doctor.probes import BY_NAME, Dimensions, Probe
from deferred_service.model import Floats

Medians = Mapping[str, Floats]
Zone = tuple[float, float]

# A zone reaches at most half of the way to the nearest other answer, and 0 is one: it is what an
# untrained learner plays.
MINUS: Zone = -2.0, -0.5
_PLUS: Zone = 0.5, 2.0
_SIDES, _PAIR = ("left", "right"), ("test", "control")


def _both_sides(medians: Medians) -> float:
    return float(medians["left"][0] + medians["right"][0]) / 2


def _difference(medians: Medians) -> float:
    return float(medians["right"][0] - medians["left"][0]) / 2


def _worst_entry(medians: Medians) -> float:
    return float(np.abs((medians["left"] + medians["right"]) / 2 - Dimensions.targets).max())


def _test(medians: Medians) -> float:
    return float(medians["test"][0])


def _control(medians: Medians) -> float:
    return float(medians["control"][0])


@dataclass(frozen=True)
class Gauge:
    """`effort` is how long a reading must be watched before it counts as a fault, in paces.

    A learner's pace is the steps that it takes to settle on the one-step probe; for the long delay,
    on the short one too. `least` is the same in steps: what goes through a target network takes
    its time, however quick the actor is.
    """

    name: str  # of the probe
    what: str
    rooms: tuple[str, ...]
    read: Callable[[Medians], float]
    right: float
    right_zone: Zone
    faulty: float
    faulty_zones: tuple[Zone, ...]
    effort: int = 4
    least: int = 4_000

    @property
    def probe(self) -> type[Probe]:
        return BY_NAME[self.name]

    @property
    def controlled(self) -> bool:
        return self.rooms == _PAIR


def _delayed(name: str, right: float) -> Gauge:
    zones = (MINUS, (0.5, inf)) if right < 0 else (_PLUS, (-inf, -0.5))
    return Gauge(name, "action", _PAIR, _test, right, zones[0], -right, zones[1:], 6, 6_000)


ONE_STEP = Gauge(
    "OneStep", "action", _SIDES, _both_sides, 1, (0.6, 1.4), 0, ((-inf, 0.45), (1.8, inf))
)
OBSERVATION, OFFSET = (
    Gauge(name, "half the difference", _SIDES, _difference, 1, _PLUS, 0, ((-inf, 0.25),))
    for name in ("Observation", "Offset")
)
RANGE = Gauge("Range", "action", _SIDES, _both_sides, -3.25, (-4, -2.75), -1, ((-2.5, inf),), 8)
DIMENSIONS = Gauge(
    "Dimensions", "largest error", _SIDES, _worst_entry, 0, (0, 0.5), 1, ((0.75, inf),), 6
)
RARE_COST = Gauge("RareCost", "action", _SIDES, _both_sides, -1.5, (-2.75, -0.5), 1, ((0.4, 2.0),))
DELAY = Gauge("Delay", "action", ("control",), _control, -1, MINUS, 1, (_PLUS,), 8, 10_000)
TERMINATION, RESET_STEP = _delayed("Termination", 1), _delayed("ResetStep", 1)
TRUNCATION, RESTART = _delayed("Truncation", -1), _delayed("Restart", -1)
# With 0.99 stated, 0.95 reads −0.44 and 0.9 reads +0.07. With 0.9 stated, 0.99 reads −3.
DISCOUNT = Gauge(
    "Discount", "action", ("test",), _test, -1, (-1.5, -0.55), 0.07, ((-0.5, 1.5), (-inf, -2.0)),
    10, 15_000,
)  # fmt: skip
