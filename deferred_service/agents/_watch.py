"""What `train` and sweeps do beside learning: follow gap and truth, save, stop when asked."""

import time
from collections.abc import Callable

from stable_baselines3.common.callbacks import BaseCallback

from deferred_service._support import NumericalError, silenced
from deferred_service.agents._callback import GapCallback
from deferred_service.agents._truth import TruthCallback
from deferred_service.evaluation import CurvePoint, LearningCurve

# Most of the gap goes in the first 25th of a run, so the steps to reach a gap need early points.
_GROWTH = 1.5  # from one point's steps to the next one's, at most
_EARLIEST = 1_000  # they begin after one part in so many of the run
_LEAST_PAUSE = 5.0  # seconds between checkpoints, so that a killed run loses little
_SAVING_SHARE = 0.02  # of the time, at most: checkpoints that are slow to save come more rarely
# The truth is dear with longer waits, so a sweep takes it five times, from the smallest sample.
_TRUTHS, _LEAST_APART, _ROLLOUTS = 5, 10_000, 16

Log = Callable[[int, dict[str, float]], None]  # takes the steps, and numbers by name


class EarlyGaps(GapCallback):
    """Also scores on a geometric series of steps, though at most once a rollout."""

    def __init__(self, rollout: int, steps: int, history: list[CurvePoint]) -> None:
        super().__init__()
        self.history, self._rollout, self._first = history, rollout, steps // _EARLIEST

    @property
    def curve(self) -> LearningCurve:
        return self._curve

    def _is_due(self, last: int) -> bool:
        early = max(_GROWTH * last, last + self._rollout, self._rollout + 1, self._first)
        return super()._is_due(last) or self.num_timesteps >= early


class QuietTruth(TruthCallback):
    """Takes the truth off the clock of learning. The run goes on without what it cannot give."""

    refusal = ""

    def __init__(self, gaps: EarlyGaps, steps: int, log: Log) -> None:
        def logging(figures: dict[str, float]) -> None:
            log(self.num_timesteps, {f"truth/{name}": each for name, each in figures.items()})

        every = max(steps // _TRUTHS, _LEAST_APART)
        super().__init__(every=every, log=logging, rollouts=_ROLLOUTS)
        self._gaps = gaps

    def _measure(self) -> None:
        with self._gaps.curve.paused(), silenced():
            try:
                super()._measure()
            except (ValueError, NumericalError) as error:
                self.refusal = str(error)


class Watcher(BaseCallback):
    """Calls `go_on()` in each step, and `save()` now and then between two rollouts."""

    def __init__(self, go_on: Callable[[], bool], save: Callable[[], None]) -> None:
        super().__init__()
        self._go_on, self._save = go_on, save
        self._due = time.monotonic() + _LEAST_PAUSE

    def _on_rollout_start(self) -> None:
        if (began := time.monotonic()) >= self._due:
            self._save()
            ended = time.monotonic()
            self._due = ended + max(_LEAST_PAUSE, (ended - began) / _SAVING_SHARE)

    def _on_step(self) -> bool:
        last = self.num_timesteps >= self.locals["total_timesteps"]  # its update is still to come
        return self._go_on() or last
