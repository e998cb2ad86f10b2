"""All runs of the study, each in a process of its own."""

from concurrent.futures import as_completed
from dataclasses import dataclass
from functools import partial
from typing import Any

from deferred_service._support import NumericalError, cores, integer, limits, progress_bar
from deferred_service.runs import Runner
from deferred_service.studies.gradients._estimator import Estimator, estimators
from deferred_service.studies.gradients._overestimation import LEARNERS, CriticPoint, overestimation

_SCENARIOS = "default", "wait-8"
_PPO_STEPS = 65_536  # the critic has then learned, and the actor still has far to go
_ROLLOUTS = 48  # of 16,384 steps, for each policy and each kind of arrivals
_CRITIC_STEPS = 40_000  # a critic's start has faded after half of them
_QUICK = 8  # a first look takes one part in so many of each


@dataclass(frozen=True)
class Study:
    estimators: list[Estimator]
    critics: list[CriticPoint]


def run_study(seeds: int, workers: int | None, quick: bool, progress: bool) -> Study:
    """Run seeds 0 to `seeds − 1`. The results do not depend on the workers."""
    chosen, part = range(integer("seeds", seeds, 1, limits.MAX_SEEDS)), _QUICK if quick else 1
    sizes = _PPO_STEPS // part, _ROLLOUTS // part
    calls: list[partial[Any]] = [
        *(partial(estimators, name, seed, *sizes) for name in _SCENARIOS for seed in chosen),
        *(partial(overestimation, n, s, _CRITIC_STEPS // part) for n in LEARNERS for s in chosen),
    ]
    with (
        Runner(cores() if workers is None else integer("workers", workers)) as runner,
        progress_bar("gradients", len(calls), progress) as update,
    ):
        futures = [runner.submit(_result_of, runner, call) for call in calls]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()  # a failure stops the rest at once
            update(done, "")
    rows = [row for future in futures for row in future.result()]
    return Study(
        [row for row in rows if isinstance(row, Estimator)],
        [row for row in rows if isinstance(row, CriticPoint)],
    )


def _result_of(runner: Runner, call: partial[Any]) -> Any:
    with runner.process() as process:
        process.start_call(call, 0, ["stable_baselines3"])  # each call seeds itself
        while process.poll() is None:
            pass
        if (result := process.told("result")) is None:
            name, seed, *_ = call.args
            raise NumericalError(f"the run of {name} with seed {seed} failed; its error is above")
        return result
