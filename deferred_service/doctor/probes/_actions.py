"""From a learner's action to the numbers that a probe plays, which have 0 in the middle."""

from __future__ import annotations

from math import isfinite
from typing import Any, NamedTuple

import numpy as np

_WORSE = 0.5  # what a third or later discrete action costs more than the one that it copies


def idle(action: float) -> float:
    """For an action that does not matter: without any cost, an actor drifts into saturation."""
    return -(action**2) / 64


class Action(NamedTuple):
    numbers: list[float]
    reward: float = 0.0  # beside the probe's own
    counts: bool = True  # towards the reading


class Choice:
    """Discrete actions. The first stands for −1, the second for +1, and others are worse copies."""

    def __init__(self, first: int, last: int) -> None:
        if last == first:
            raise ValueError("its action space has only one action")
        self._all = range(first, last + 1)

    def __call__(self, action: Any) -> Action:
        given = np.asarray(action, float).ravel().tolist()
        if len(given) != 1 or given[0] not in self._all:
            raise ValueError(f"the action must be one of {list(self._all)}, got {action!r}")
        index = self._all.index(int(given[0]))
        numbers = [1.0 if index % 2 else -1.0]
        return Action(numbers) if index < 2 else Action(numbers, -_WORSE, counts=False)


class Amounts:
    """A box, stretched to the probe's `±reach`. Entries beyond the probe's own do not matter."""

    def __init__(
        self, low: list[float], high: list[float], reach: float, entries: int, guessed: bool
    ) -> None:
        """`guessed` says that the learner may want discrete actions after all."""
        if any(least >= most for least, most in zip(low, high)):
            raise ValueError("an entry of its action space has equal lower and upper bounds")
        self._reach, self._entries, self._guessed = reach, entries, guessed
        self._maps = [
            ((most + least) / 2, 2 * reach / (most - least)) if isfinite(most - least) else (0, 1)
            for least, most in zip(low, high)
        ]

    def __call__(self, action: Any) -> Action:
        """Map the action to the probe's own box. Entries that the probe has no use for cost too."""
        if self._guessed and isinstance(action, (int, np.integer)):
            raise ValueError(f"the action {action} is a whole number, as if actions were discrete")
        given, count = np.asarray(action, float).ravel().tolist(), len(self._maps)
        if len(given) != count or any(each != each for each in given):
            raise ValueError(f"the action must be {count} number(s), got {action!r}")
        numbers = [
            min(max((each - middle) * factor, -self._reach), self._reach)
            for each, (middle, factor) in zip(given, self._maps)
        ]
        others = numbers[self._entries :]
        return Action(numbers[: self._entries], sum(map(idle, others)) / count)
