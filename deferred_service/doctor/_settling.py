"""When a reading has settled, and on what.

A run is looked at after fixed numbers of steps, so the answer does not depend on the machine's
speed. Each look splits the later half of the learning so far into three windows. The reading has
settled if all three lie in one zone, and it is not on its way out of it.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np

from deferred_service.doctor.probes import MINUS, Discount, GaugedProbe, OneStep
from deferred_service.model import Array, Floats

Status = Literal["pass", "fault", "unclear", "crash", "skipped"]

_FIRST_LOOK, _GROWTH = 600, 1.1  # steps, and the factor from one look to the next
_FEWEST = 25  # actions in a room and a window: their median then errs by a quarter of their noise
_SHORTEST = 64  # steps of learning in each copy, or all windows may show one passing policy
_DRIFT = 0.15  # between the first window and the last; a reading that moves more is on its way
_PASSING_DRIFT = 0.35  # the same for a right reading, which errs on the harmless side
_BLOCK = 100  # actions that tell random play from a policy
_LONGEST_WARM_UP = 30_000  # steps of random play that are waited out; 25,000 is a common default
# Without a pace, as on the first probe, a learner gets time for this many steps in each copy (two
# of the usual rollouts of 2,048 and their updates), up to a total that few rollouts exceed.
_A_COPY, _MANY, _FEWEST_A_COPY = 5_000, 200_000, 256
_UNHURRIED = 20_000  # steps that it gets in any case, if the budget allows


@dataclass
class Watch:
    """Follows a run's records. `pace` is None until the one-step probe has measured it."""

    probe: type[GaugedProbe]
    budget: int
    pace: int | None
    status: Status = "unclear"
    reading: float | None = None
    steps: int = 0  # at the last look
    warm_up: int = 0
    patience: int = 0  # the steps after which a faulty reading counts
    curve: list[tuple[int, float, float | None]] = field(default_factory=list)  # with the control
    _control_since: int | None = None

    def follow(self, records: Array, ended: bool) -> None:
        """Take the looks that are due, until one settles. The end of a run gets one more."""
        while self.is_due(len(records)):
            self._look(records[: self._next_look])
        if ended and not self.is_over and len(records) > self.steps:
            self._look(records)

    @property
    def is_over(self) -> bool:
        return self.status != "unclear" or self.steps >= self.budget

    def is_due(self, steps: int) -> bool:
        return not self.is_over and steps >= self._next_look

    @property
    def _next_look(self) -> int:
        learning = max(_FIRST_LOOK, int((self.steps - self.warm_up) * _GROWTH))
        return min(max(self.warm_up + learning, self.steps + _BLOCK), self.budget)

    def _look(self, records: Array) -> None:
        """Take a reading from these records, and set the status if it has settled."""
        probe, self.steps = self.probe, len(records)
        self.warm_up = _warm_up(records, probe)
        learning = self.steps - self.warm_up
        copies = len(np.unique(records["copy"][-_MANY:]))
        self.patience = self.warm_up + self._patience(copies)
        edges = np.linspace(self.steps - learning // 2, self.steps, 4).astype(int)
        windows = [medians(records[first:last], probe) for first, last in pairwise(edges)]
        latest = medians(records[self.steps * 4 // 5 :], probe, 1)
        if latest:
            self.reading = probe.read(latest)
            control = float(latest["control"][0]) if probe.controlled else None
            self.curve.append((self.steps, self.reading, control))
        if not all(windows) or learning < _SHORTEST * copies:
            return
        readings = [probe.read(each) for each in windows]
        if probe.controlled:
            if not _within([each["control"][0] for each in windows], MINUS):
                self._control_since = None
                return
            self._control_since = self._control_since or learning
            # The control has had time enough. The test gets as long again.
            self.patience = self.warm_up + max(2 * self._control_since, probe.least)
        drift = readings[-1] - readings[0]
        improves = abs(readings[0] - probe.right) - abs(readings[-1] - probe.right) > _DRIFT
        if _within(readings, probe.right_zone):
            steady = abs(drift) <= (_DRIFT if probe is Discount else _PASSING_DRIFT)
            self.status = "pass" if steady or (improves and probe is not Discount) else "unclear"
        elif any(_within(readings, zone) for zone in probe.faulty_zones) and not improves:
            slow = self._creeps(records, readings[-1])
            self.status = "fault" if self.steps >= self.patience and not slow else "unclear"
        if self.status != "unclear":
            self.reading = float(np.median(readings))

    def _patience(self, copies: int) -> int:
        if self.pace is not None:
            return patience(self.probe, self.pace)
        least = min(_A_COPY * copies, max(_MANY, _FEWEST_A_COPY * copies))
        return max(least, min(_UNHURRIED, self.budget - self.warm_up))

    def _creeps(self, records: Array, last: float) -> bool:
        """Return whether a learner without a pace has come some way, however slowly."""
        first = medians(records[self.warm_up :][: 10 * _BLOCK], self.probe)
        if self.probe is not OneStep or not first:
            return False
        return last > 0 and abs(self.probe.read(first) - 1) - abs(last - 1) > _DRIFT


def patience(probe: type[GaugedProbe], pace: int) -> int:
    return max(probe.effort * pace, probe.least)


def medians(records: Array, probe: type[GaugedProbe], fewest: int = _FEWEST) -> dict[str, Floats]:
    """Return the median action in each room that is read, or nothing if one has too few."""
    rooms = (*probe.read_in, "control") if probe.controlled else probe.read_in
    found = {room: _actions(records, probe, room)[1] for room in rooms}
    if min(map(len, found.values())) < fewest:
        return {}
    return {room: np.median(actions, axis=0).astype(float) for room, actions in found.items()}


def _actions(records: Array, probe: type[GaugedProbe], room: str) -> tuple[Array, Array]:
    """Return the steps in a room, and their actions."""
    steps = np.flatnonzero(records["room"] == probe.rooms.index(room))
    return steps, records["action"][steps]


def _within(readings: list[float], zone: tuple[float, float]) -> bool:
    return zone[0] <= min(readings) and max(readings) <= zone[1]


def _warm_up(records: Array, probe: type[GaugedProbe]) -> int:
    """Return the steps of random play at the start, as in off-policy learners.

    Uniform actions have their median in the middle of the box, and quartiles half of its width
    apart. The warm-up ends where blocks like that lead by the most.
    """
    steps, actions = _actions(records[:_LONGEST_WARM_UP], probe, probe.read_in[0])
    count = len(steps) // _BLOCK
    if not count:
        return 0
    shares = (actions[: count * _BLOCK, 0] - probe.low) / (probe.high - probe.low)
    lower, middle, upper = np.quantile(shares.reshape(count, _BLOCK), (0.25, 0.5, 0.75), axis=1)
    random = (upper - lower > 0.38) & (np.abs(middle - 0.5) < 0.15)
    blocks = int(np.argmax(np.r_[0, np.where(random, 1, -1).cumsum()]))
    return int(steps[blocks * _BLOCK - 1]) + 1 if blocks else 0
