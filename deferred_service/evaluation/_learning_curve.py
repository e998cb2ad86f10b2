"""A learning curve of gaps."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from deferred_service.evaluation import _budget
from deferred_service.evaluation._evaluate import method_for
from deferred_service.evaluation._evaluation import Evaluation, score_of
from deferred_service.evaluation._score import Score, Scored
from deferred_service.model import Scenario
from deferred_service.policies import PolicyLike


@dataclass(frozen=True)
class CurvePoint(Scored):
    """One point of a learning curve, such as the `history` of a run or of a `GapCallback`.

    Attributes:
        steps: The environment steps taken so far.
        seconds: The time spent on learning so far, without the time spent on scoring.
        cost: The policy's long-run average cost per slot.
        gap: `cost / optimal cost − 1`.
        gap_bounds: A 95 % confidence interval for a sampled gap, or `None` for an exact one.
        score: The record that holds the three figures above.
    """

    steps: int
    seconds: float
    score: Score

    def log(self, logger: Any) -> None:
        """Write the point to a logger as `eval/gap` and `eval/cost`, with the bounds if it has any.

        Args:
            logger: A Stable-Baselines3 logger, such as `model.logger`.
        """
        for name, value in plotted(self).items():
            logger.record(name, value)
        logger.dump(self.steps)


def plotted(point: CurvePoint) -> dict[str, float]:
    """Return a point's numbers by their names in TensorBoard."""
    names = "eval/gap", "eval/cost", "eval/sampled_gap_low", "eval/sampled_gap_high"
    return dict(zip(names, (point.gap, point.cost, *(point.gap_bounds or ())), strict=False))


class LearningCurve:
    """Scores a policy as it learns, on a clock that stops meanwhile."""

    def __init__(self, scenario: Scenario, points: list[CurvePoint]) -> None:
        self.points = points
        self._method = method_for(scenario)
        self._origin = time.perf_counter() - (points[-1].seconds if points else 0.0)

    def record(self, policy: PolicyLike, steps: int) -> None:
        self._add(policy, steps, _budget.CURVE_SLOTS)

    def finish(self, policy: PolicyLike, steps: int) -> None:
        """Add the last point. Where scores are sampled, it alone gets a full sample."""
        self._add(policy, steps, None)

    @contextmanager
    def paused(self) -> Iterator[float]:
        """Stop the clock, and yield the seconds of learning so far."""
        now = time.perf_counter()
        try:
            yield now - self._origin
        finally:
            self._origin += time.perf_counter() - now

    def glance(self, policy: PolicyLike) -> Evaluation:
        """Return the score that `record` would take."""
        return self._method.score(policy, slots=_budget.CURVE_SLOTS)

    def _add(self, policy: PolicyLike, steps: int, slots: int | None) -> None:
        with self.paused() as seconds:
            point = CurvePoint(steps, seconds, score_of(self._method.score(policy, slots=slots)))
        if self.points and self.points[-1].steps == steps:
            self.points.pop()
        self.points.append(point)
