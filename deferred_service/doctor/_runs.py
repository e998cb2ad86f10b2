"""One run of a learner on a probe, watched until its reading has settled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from deferred_service.doctor import probes
from deferred_service.doctor._copies import shared_randomness
from deferred_service.doctor._job import ProbeJob
from deferred_service.doctor._readings import BLOCK, is_discrete, medians
from deferred_service.doctor._settling import Status, Watch
from deferred_service.doctor.probes import ProbeSetup
from deferred_service.model import Array
from deferred_service.runs import Cause, Code, Command, Failure, Learner, LiveRun, Runner
from deferred_service.runs.standin import Notes

_USE_OUR_ID = (
    'Let the script take its environment id from "{env}", so that the probes can use their own '
    "spaces"
)


@dataclass(frozen=True, kw_only=True)
class Ending:
    """How a run has ended, and all else that its records do not tell."""

    failure: Failure | None = None  # its details are the run's last lines
    seconds: float = 0.0
    notes: Notes = Notes()  # noqa: RUF009 (a tuple)
    returned: list[float] | None = None  # a policy's action on each side; None if it is still due


@dataclass(frozen=True, kw_only=True)
class ProbeRun:
    """A run that has ended. `status` and `reading` are its watch's, unless more is known."""

    watch: Watch
    setup: ProbeSetup
    ending: Ending  # without its failure, if the reading had settled by then
    is_settled: bool  # whether the doctor had read enough
    status: Status
    reading: float | None
    steps: int  # all that it took, while `watch.steps` are those that were read
    episodes: int
    discrete: bool
    acted: list[float]  # at the end, on each side
    shared: tuple[float, str] | None

    @property
    def cause(self) -> Cause | None:
        return self.ending.failure.cause if self.ending.failure else None


def probe_run(watch: Watch, setup: ProbeSetup, records: Array, ending: Ending) -> ProbeRun:
    """Judge a run by its records. This is all that the checks know of it."""
    watch.follow(records, ended=True)
    if is_settled := _has_read_enough(watch):
        ending = replace(ending, failure=None)
    is_only_late = ending.failure and ending.failure.cause is Cause.TIMEOUT and len(records)
    late = medians(records[-max((len(records) - watch.warm_up) // 10, BLOCK) :], watch.probe, 1)
    is_first = watch.probe is probes.Observation
    return ProbeRun(
        watch=watch,
        setup=setup,
        ending=ending,
        is_settled=is_settled,
        status="crash" if ending.failure and not is_only_late else watch.status,
        reading=watch.reading,
        steps=len(records),
        episodes=int(np.sum(records["age"] == 0)),
        discrete=is_discrete(records),
        acted=late["test"][:, 0].tolist() if "test" in late else [],
        shared=shared_randomness(records[: watch.steps], watch.warm_up) if is_first else None,
    )


def _has_read_enough(watch: Watch) -> bool:
    """A run on `Offset` goes on to its end, since its policy is wanted."""
    return watch.is_over and watch.probe is not probes.Offset


@dataclass(frozen=True)
class Prober:
    """Runs one learner on probes. `run` may be called from several threads."""

    learner: Learner
    code: Code
    runner: Runner
    time_limit: float
    logs: Path | None
    announce: Callable[[str], None]

    @property
    def takes_any_id(self) -> bool:
        """Whether the learner names its own environment, whose spaces the probes then have."""
        return isinstance(self.learner, Command) and not self.learner.takes("{env}")

    @property
    def takes_budget(self) -> bool:
        return not isinstance(self.learner, Command) or self.learner.takes("{steps}")

    def run(self, watch: Watch, setup: ProbeSetup) -> ProbeRun:
        return probe_run(watch, setup, *self.play(watch, setup))

    def play(self, watch: Watch, setup: ProbeSetup) -> tuple[Array, Ending]:
        """Run the learner on the watch's probe, until the reading settles or the run ends."""

        def is_over(run: LiveRun) -> bool:
            self.announce(f"{setup.probe}: {run.steps:,} steps")
            if watch.is_due(run.steps):
                watch.follow(run.records(run.steps), ended=False)
            return _has_read_enough(watch)

        learner, limit = replace(self.learner, budget=watch.budget), self.time_limit
        job = ProbeJob(learner=learner, seed=setup.seed, code=self.code, timeout=limit, setup=setup)
        with self.runner.started(job) as run:
            try:
                run.watch(is_over)
            finally:
                self._keep(run.output(), watch, setup)
            failure = self._in_words(run.failure, run) if run.failure else None
            returned = None if run.failure or run.was_stopped else run.answer
            ending = Ending(
                failure=failure, seconds=run.seconds, notes=run.notes(), returned=returned
            )
            return run.records(run.steps), ending

    def _in_words(self, failure: Failure, run: LiveRun) -> Failure:
        """Give a failure its steps, the way out, and what the run printed last."""
        cause, words = failure.cause, failure.message
        if cause is Cause.TIMEOUT:
            words = f"the time ran out after {run.seconds:.0f} s and {run.steps:,} steps"
        elif cause is Cause.ERROR and not isinstance(self.learner, Command):
            words = f"it raised {words}"
        if isinstance(self.learner, Command) and not run.has_environment:
            if why := run.notes().unfit_id:
                words = f"{why}. {_USE_OUR_ID}"
            elif cause is Cause.ERROR:
                words = f"before it made an environment, {words}"
            elif not run.has_ended:
                words += ". If it is only slow to start, raise --time-limit"
            cause = Cause.NO_ENVIRONMENT  # which no other kind of probe would change
        elif cause is Cause.ERROR:
            words = f"after {run.steps:,} steps, {words}"
        shown = "".join(f"\n    {line}" for line in run.last_lines())
        printed = f"Its last lines:{shown}" if shown else "It printed nothing."
        details = f"{printed}\n{self.code.snapshot.what_is_missing}".strip()
        return Failure(cause, words, details)

    def _keep(self, output: bytes, watch: Watch, setup: ProbeSetup) -> None:
        if self.logs:
            name = f"{setup.probe}-discrete" if setup.discrete else setup.probe
            name += f"-lead-{setup.lead}" if setup.lead else ""
            kept = self.logs / f"{name}-seed-{setup.seed}-steps-{watch.budget}.log"
            kept.write_bytes(output)
