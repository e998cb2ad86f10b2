"""A learning curve of exact gaps."""

import time
from dataclasses import dataclass
from typing import Any

from deferred_service.evaluation._score import score
from deferred_service.model import PolicyLike, Scenario


@dataclass(frozen=True)
class CurvePoint:
    """A point of a learning curve."""

    steps: int
    seconds: float  # of learning, without the time spent on scoring
    cost: float
    gap: float

    def log(self, logger: Any) -> None:
        """Write to a Stable-Baselines3 logger."""
        logger.record("eval/gap", self.gap)
        logger.record("eval/cost", self.cost)
        logger.dump(self.steps)


class LearningCurve:
    """Scores a policy as it learns, on a clock that stops meanwhile."""

    def __init__(self, scenario: Scenario, points: list[CurvePoint]) -> None:
        self.points = points
        self._scenario = scenario
        self._origin = time.perf_counter() - (points[-1].seconds if points else 0.0)

    def record(self, policy: PolicyLike, steps: int) -> None:
        paused = time.perf_counter()
        result = score(policy, self._scenario, quiet=True)
        if self.points and self.points[-1].steps == steps:
            self.points.pop()
        self.points.append(CurvePoint(steps, paused - self._origin, result.cost, result.gap))
        self._origin += time.perf_counter() - paused
