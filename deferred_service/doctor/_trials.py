"""More seeds, steps and longer episodes, until a probe's runs agree."""

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, TypeVar

from deferred_service.doctor import probes
from deferred_service.doctor._runs import Prober, ProbeRun
from deferred_service.doctor._settling import Status, Watch, patience
from deferred_service.doctor.probes import GaugedProbe, ProbeSetup
from deferred_service.runs import Cause

_FIRST_BUDGET = 60_000  # the longest warm-up, and then time enough to call a learner stuck
_MORE = 4  # the factor of a further budget
_TRIES = 3  # on one probe, each with two seeds
# Long episodes should give a script that counts episodes this many steps. The shortest serve one
# that standardises an episode's returns. The longest stay under the 100 steps at which some scripts
# cut an episode themselves.
_WANTED_STEPS, SHORTEST_LEAD, _LONGEST_LEAD = 30_000, 16, 64

_T = TypeVar("_T")


@dataclass(frozen=True)
class Outcome:
    status: Status
    runs: list[ProbeRun]  # all of them; the last is one of those that decide
    detail: str = ""

    @property
    def last(self) -> ProbeRun:
        return self.runs[-1]


@dataclass
class Trials:
    """Its methods may be called from several threads."""

    prober: Prober
    steps: int | None
    seed: int
    found_fault: bool = False  # then an unclear reading may be its echo, and gets no more steps
    _results: dict[Hashable, Any] = field(default_factory=dict)
    _locks: dict[Hashable, threading.Lock] = field(default_factory=dict)

    def once(self, key: Hashable, work: Callable[[], _T]) -> _T:
        """Do the work for the first that asks, and give its result to all."""
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._results:
                self._results[key] = work()
            return self._results[key]  # type: ignore[no-any-return]

    def first_run(self, setup: ProbeSetup, paced_by: Sequence[Watch], budget: int = 0) -> ProbeRun:
        """Return the run with which `outcome` begins, unless it is given another budget."""
        pace, usual = self._pace_and_budget(probes.BY_NAME[setup.probe], paced_by)
        return self._run(setup, 0, budget or usual, pace)

    def outcome(
        self,
        setup: ProbeSetup,
        paced_by: Sequence[Watch] = (),
        judged: Callable[[ProbeRun], ProbeRun] = lambda run: run,
    ) -> Outcome:
        """One run can pass a probe, but a fault needs two seeds, and so does a pass after doubt.

        `paced_by` are runs on easier probes, which show how fast the learner is.
        """
        pace, budget = self._pace_and_budget(probes.BY_NAME[setup.probe], paced_by)
        raises = 2 if pace is None and self.steps is None and self.prober.takes_budget else 1
        runs: list[ProbeRun] = []
        for attempt in range(_TRIES):
            doubted = any(each.status == "fault" for each in runs)
            now = [judged(each) for each in self._attempt(setup, attempt, budget, pace, doubted)]
            runs += now
            if crashed := [each for each in now if each.status == "crash"]:
                return Outcome("crash", [*runs, crashed[0]], _why_crashed(crashed[0]))
            if _agree(now, runs):
                return Outcome(now[0].status, runs)
            if (lead := _longer_lead(now)) > setup.lead:
                setup = setup._replace(lead=lead)
            elif self.found_fault or not raises or not self._more_may_help(now, runs):
                break
            else:
                raises -= 1
                budget *= _MORE if self.steps or self.prober.takes_budget else 1
        return Outcome("unclear", runs, self._doubt(runs))

    def _attempt(
        self, setup: ProbeSetup, attempt: int, budget: int, pace: int | None, doubted: bool
    ) -> list[ProbeRun]:
        """Return a run on each of two seeds, or on one if that is enough."""
        first, second = 2 * attempt, 2 * attempt + 1
        if doubted:
            with ThreadPoolExecutor() as pool:
                return list(pool.map(lambda i: self._run(setup, i, budget, pace), (first, second)))
        run = self._run(setup, first, budget, pace)
        if run.status == "fault" or (run.status == "pass" and _may_be_luck(run)):
            return [run, self._run(setup, second, budget, pace, confirms=True)]
        return [run]

    def _run(
        self, setup: ProbeSetup, index: int, budget: int, pace: int | None, confirms: bool = False
    ) -> ProbeRun:
        setup = setup._replace(seed=self.seed * 2 * _TRIES + index)
        watch = Watch(probes.BY_NAME[setup.probe], budget, pace, confirms)
        return self.once((setup, budget), lambda: self.prober.run(watch, setup))

    def _pace_and_budget(
        self, probe: type[GaugedProbe], paced_by: Sequence[Watch]
    ) -> tuple[int | None, int]:
        """Twice the patience, so that a falling learning rate has not yet run out by then.

        A script that is not told its budget would only repeat itself with a larger one, so it gets
        that at once.
        """
        factor = 1 if self.prober.takes_budget else _MORE
        if not paced_by:
            return None, self.steps or _FIRST_BUDGET * factor
        pace = max(each.steps - each.warm_up for each in paced_by)
        learning = patience(probe, pace) * (1 if probe is probes.Offset else 2)
        needed = _rounded(max(each.warm_up for each in paced_by) + learning)
        if probe is probes.Offset:  # this run is not stopped early
            return pace, min(self.steps or needed, needed)
        return pace, self.steps or needed * factor

    def _more_may_help(self, now: Sequence[ProbeRun], runs: Sequence[ProbeRun]) -> bool:
        """Not if the learner stops early, two seeds are stuck, or the time limit is near."""
        return sum(each.watch.is_stuck for each in runs) < 2 and not any(
            each.cause
            or self._stopped_early(each)
            or each.ending.seconds * 2 >= self.prober.time_limit
            for each in now
        )

    def _stopped_early(self, run: ProbeRun) -> bool:
        """Return whether a run ended by itself, and not by its budget, before it could be read."""
        return _stopped_short(run) or (_ended_unread(run) and not self.prober.takes_budget)

    def _doubt(self, runs: Sequence[ProbeRun]) -> str:
        """Return why these runs are unclear, and what to try."""
        last, watch = runs[-1], runs[-1].watch
        budget = _rounded(max(watch.budget * _MORE, 2 * watch.patience))
        if cut := [run.ending.failure.message for run in runs if run.ending.failure]:
            return f"A run ended too soon to be judged: {cut[-1]}.\nTry a larger --time-limit."
        if self._stopped_early(last):
            return (
                f"The learner ended too early to be judged, after {last.steps:,} steps in "
                f"{last.episodes:,} episodes.\nLet it train for longer, or let it take its budget "
                'from "{steps}" (task.steps in a function).\nIf it stops once it reaches a certain '
                "return, switch that off."
            )
        if watch.is_stuck:
            return _where_stuck(watch)
        disagree = {"pass", "fault"} & {run.status for run in runs}
        cause = "Seeds disagree" if disagree else "The reading has not settled"
        return f"{cause} within {watch.budget:,} steps. Try --steps {budget}."


def _why_crashed(run: ProbeRun) -> str:
    failure = run.ending.failure
    assert failure
    where = f"The learner ran on the probe {run.setup.probe}, and"
    if failure.cause is Cause.NO_ENVIRONMENT:
        where = "The script could not be examined:"
    return f"{where} {failure.message}\n{failure.details}"


def _agree(now: Sequence[ProbeRun], runs: Sequence[ProbeRun]) -> bool:
    """Return whether the latest runs have one clear status. No seed may pass a fault."""
    statuses = {each.status for each in now}
    passes = [each for each in runs if each.status == "pass"]
    is_contradicted = len(passes) > (1 if passes and _may_be_luck(passes[0]) else 0)
    return statuses in ({"pass"}, {"skipped"}) or (statuses == {"fault"} and not is_contradicted)


def _may_be_luck(run: ProbeRun) -> bool:
    """Where nothing is known to be learned, one discrete learner in 16 may be right by chance.

    So may one whose target network is frozen, if its random values happen to favour the answer.
    """
    return run.discrete and run.watch.probe in (probes.Observation, probes.LastStep, probes.Delay)


def _ended_unread(run: ProbeRun) -> bool:
    return run.status == "unclear" and not (run.is_settled or run.cause)


def _stopped_short(run: ProbeRun) -> bool:
    """A third of the budget is enough, as some learners count resets as steps."""
    return _ended_unread(run) and run.steps < run.watch.budget / 3


def _longer_lead(runs: Sequence[ProbeRun]) -> int:
    """Return the lead for a script that may count episodes, or 0."""
    episodes = [each.episodes for each in runs if _stopped_short(each)]
    if not episodes:
        return 0
    return min(max(_WANTED_STEPS // min(episodes) // 2 * 2, SHORTEST_LEAD), _LONGEST_LEAD)


def _where_stuck(watch: Watch) -> str:
    """Say where a reading came to rest between the answers, and what to look for."""
    control = ""
    if watch.probe.controlled:
        control = (
            f"On an easier control task in the same run, it settled at {watch.control:+.2f}, where "
            "−1 is right.\n"
        )
    return (
        f"The reading settled at {watch.reading:+.2f}, which is neither right nor a fault that the "
        f"doctor knows.\n{control}More steps are unlikely to move it.\n"
        "Look for a bound or a penalty on the action, or for too little exploration."
    )


def _rounded(steps: int) -> int:
    return math.ceil(steps / 1_000) * 1_000
