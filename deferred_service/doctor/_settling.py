"""When a reading has settled, and on what.

A run is looked at after fixed numbers of steps, so the answer does not depend on the machine's
speed. Each look reads four windows: three in the last third of the learning so far, and one that
completes its later half. A pass needs both sides right in the last three. A fault needs all four.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np

from deferred_service.doctor._readings import BLOCK, copies_at_once, is_discrete, medians, warm_up
from deferred_service.doctor.probes import MINUS, GaugedProbe, Medians
from deferred_service.model import Array

Status = Literal["pass", "fault", "unclear", "crash", "skipped"]

_FIRST_LOOK, _GROWTH = 900, 1.05  # steps of learning, and the factor from one look to the next
_EDGES = np.array([9, 12, 14, 16, 18]) / 18  # of the windows, as shares of the learning
_SHORTEST = 96  # steps of learning in each copy, or all windows may show one passing policy
_HEAD_START = 1.5  # of the control's steps, before a discrete test can pass: it is met less often
_DRIFT = 0.15  # between the first window and the last; a reading that moves more is on its way
_FLAT = 0.08  # the same for one that is stuck: a little more than noise of 1 leaves in a window
# Without a pace, as on the first probe, a learner gets time for this many steps in each copy (two
# of the usual rollouts of 2,048 and their updates), up to a total that few rollouts exceed.
_A_COPY, _MANY, _FEWEST_A_COPY = 5_000, 200_000, 256
_UNHURRIED = 20_000  # steps that it gets in any case, if the budget allows


@dataclass
class Watch:
    """Follows a run's records. `pace` is None until the first probe has measured it."""

    probe: type[GaugedProbe]
    budget: int
    pace: int | None
    confirms: bool = False  # whether another seed has shown the fault, with all the patience
    status: Status = "unclear"
    reading: float | None = None
    control: float | None = None
    is_stuck: bool = False  # whether an unclear reading has long been flat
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
        return self.status != "unclear" or self.is_stuck or self.steps >= self.budget

    def is_due(self, steps: int) -> bool:
        return not self.is_over and steps >= self._next_look

    @property
    def _next_look(self) -> int:
        learning = max(_FIRST_LOOK, int((self.steps - self.warm_up) * _GROWTH))
        return min(max(self.warm_up + learning, self.steps + BLOCK), self.budget)

    def _look(self, records: Array) -> None:
        """Take a reading from these records, and set the status if it has settled."""
        probe, self.steps = self.probe, len(records)
        if probe.cut_at_limit and _steps_past_the_limit(records, probe):
            self.status, self.reading = "skipped", None
            return
        self.warm_up = warm_up(records, probe)
        learning = self.steps - self.warm_up
        copies = copies_at_once(records[-_MANY:])
        self.patience = self.warm_up + self._patience(copies)
        if latest := medians(records[-max(learning // 5, 3 * BLOCK) :], probe, 1):
            self.reading, self.control = probe.read(latest), _control(latest)
            self.curve.append((self.steps, self.reading, self.control))
        edges = self.warm_up + (learning * _EDGES).astype(int)
        windows = [medians(records[first:last], probe) for first, last in pairwise(edges)]
        if not all(windows) or learning < max(_SHORTEST * copies, min(_FIRST_LOOK, self.budget)):
            return
        self.status = self._status(windows, records)
        if self.status == "unclear":
            self.is_stuck = self._is_stuck(windows)
        if self.is_stuck or self.status != "unclear":
            self.reading = float(np.median([probe.read(each) for each in windows[1:]]))
            self.control = _control(windows[-1])

    def _status(self, windows: list[Medians], records: Array) -> Status:
        """Return what the windows show. A test counts only once its control is right."""
        probe, learning = self.probe, self.steps - self.warm_up
        readings = [probe.read(each) for each in windows]
        if probe.controlled:
            right = [_within(each["control"][:, 0], MINUS) for each in windows]
            self._control_since = (self._control_since or learning) if all(right) else None
            if self._control_since:
                # The control has had time enough. The test gets as long again, on one seed.
                wait = self._control_since * (1 if self.confirms else 2)
                self.patience = self.warm_up + max(wait, probe.least)
            if not all(right[1:]):
                return "unclear"
        has_waited = self.steps >= self.patience and (self._control_since or not probe.controlled)
        if probe.passes_by_absence and _within(readings, probe.right_zone):
            return "pass" if has_waited else "unclear"
        may_lag = is_discrete(records) and probe.controlled
        counted = windows if probe.precise or may_lag else windows[1:]
        if not probe.passes_by_absence and self._is_right(counted):
            return (
                "unclear" if is_discrete(records) and self._may_be_untrained(learning) else "pass"
            )
        improves = abs(readings[0] - probe.right) - abs(readings[-1] - probe.right) > _DRIFT
        is_faulty = any(_within(readings, zone) for zone in probe.faulty_zones)
        is_lasting = has_waited and not improves and not self._creeps(records, readings[-1])
        return "fault" if is_faulty and is_lasting else "unclear"

    def _may_be_untrained(self, learning: int) -> bool:
        """A discrete learner may have a clear preference before it has learned anything."""
        control = (self._control_since or learning) if self.probe.controlled else 0
        return learning < max(self.pace or 0, _HEAD_START * control)

    def _is_right(self, windows: list[Medians]) -> bool:
        """Return whether each side is in the right zone, and not on its way through it."""
        probe = self.probe
        for side in range(len(probe.sides)):
            alone = [{room: both[[side]] for room, both in each.items()} for each in windows]
            if not _within([probe.read(each) for each in alone], probe.right_zone):
                return False
        first, last = probe.read(windows[0]), probe.read(windows[-1])
        leaves = abs(last - probe.right) - abs(first - probe.right) > _DRIFT
        return not leaves and not (probe.precise and abs(last - first) > _DRIFT)

    def _is_stuck(self, windows: list[Medians]) -> bool:
        """Return whether nothing moves any more, after twice the patience or the whole budget."""
        waited = self.warm_up + 2 * (self.patience - self.warm_up)
        if self.steps < max(min(waited, self.budget), self.patience):
            return False
        series = [(self.probe.read(each), _control(each) or 0.0) for each in windows]
        return bool(np.ptp(series, axis=0).max() <= _FLAT)

    def _patience(self, copies: int) -> int:
        if self.pace is not None:
            return patience(self.probe, self.pace)
        least = min(_A_COPY * copies, max(_MANY, _FEWEST_A_COPY * copies))
        return max(least, min(_UNHURRIED, self.budget - self.warm_up))

    def _creeps(self, records: Array, last: float) -> bool:
        """Return whether a learner without a pace has come some way, however slowly."""
        first = medians(records[self.warm_up :][: 10 * BLOCK], self.probe)
        if self.pace is not None or not first:
            return False
        return last > 0 and abs(self.probe.read(first) - 1) - abs(last - 1) > _DRIFT


def patience(probe: type[GaugedProbe], pace: int) -> int:
    return max(probe.effort * pace, probe.least)


def _control(window: Medians) -> float | None:
    return float(window["control"][:, 0].mean()) if "control" in window else None


def _within(readings: list[float] | Array, zone: tuple[float, float]) -> bool:
    return bool(zone[0] <= min(readings) and max(readings) <= zone[1])


def _steps_past_the_limit(records: Array, probe: type[GaugedProbe]) -> bool:
    """Return whether most episodes go on after the test, which is their last step by the limit."""
    tests = records["age"][records["room"] == probe.rooms.index("test")]
    return len(tests) > 0 and bool(np.sum(records["age"] == tests[0] + 1) > len(tests) / 2)
