"""More seeds and steps until runs agree, and from runs to findings."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

from deferred_service.doctor import probes
from deferred_service.doctor._copies import is_shared
from deferred_service.doctor._report import Finding
from deferred_service.doctor._runs import Prober, ProbeRun
from deferred_service.doctor._settling import Status, Watch, patience
from deferred_service.doctor.probes import FAULTS, GaugedProbe, delay_for
from deferred_service.harness import Function

_FIRST_BUDGET = 60_000  # the longest warm-up, and then time enough to call a learner stuck
_MORE = 4  # the factor of a further budget
_SEEDS = 6  # that one examination may use on a probe: two for each of three budgets
_DIFFERS, _SAME = 0.75, 0.5  # how far a returned policy is from the actions; the targets are ±1
LEAST_GAMMA = 0.5  # below it, too little is left of the next step for the probes' zones


@dataclass(frozen=True)
class _Outcome:
    status: Status
    runs: list[ProbeRun]  # all of them; the last is one of those that decide
    detail: str = ""


@dataclass
class Checks:
    """`find` may be called from several threads. Each probe is run for the first that asks."""

    prober: Prober
    steps: int | None
    gamma: float | None
    seed: int
    found_fault: bool = False  # then an unclear reading may be its echo, and gets no more steps
    _outcomes: dict[str, _Outcome] = field(default_factory=dict)
    _locks: dict[str, threading.Lock] = field(default_factory=dict)

    def find(self, name: str) -> Finding:
        """Check for one fault. Most are simply read from their probe."""
        if name == "same-seeds":
            return self._same_seeds(name)
        first = self._outcome(probes.OneStep)  # for the pace
        if name != "no-learning" and first.status != "pass":
            return _unfounded(name, "no-learning", first)
        if name == "policy-differs":
            return self._policy(name)
        if name == "wrong-discount":
            return self._discount(name)
        if name in ("truncation-as-termination", "bootstraps-from-reset"):
            return self._time_limit(name)
        return _finding(name, self._outcome(FAULTS[name].probe))

    def _same_seeds(self, name: str) -> Finding:
        """Read the one-step probe's records, whether or not the learner has learned there."""
        first = self._outcome(probes.OneStep)
        found = [run.shared for run in first.runs if run.shared]
        if not found:
            status: Status = "crash" if first.status == "crash" else "unclear"
            return Finding(name, status, detail=first.detail)
        share, where = min(found)
        finding = Finding(name, "pass", share, right=0.0, faulty=1.0, _what="share repeated")
        if is_shared(share):
            return replace(finding, status="fault", detail=f"Here {where}.")
        return finding

    def _time_limit(self, name: str) -> Finding:
        """The first probe shows either fault of a time limit, and the second tells them apart."""
        either = self._outcome(probes.Truncation)
        if either.status != "fault":
            return _finding(name, either)
        second = self._outcome(probes.Restart)
        if name == "truncation-as-termination" or second.status not in ("pass", "fault"):
            return _finding(name, second, either.runs)
        if second.status == "fault":
            return Finding(name, "skipped", detail="it does not bootstrap at a time limit")
        return _finding(name, either, second.runs)

    def _discount(self, name: str) -> Finding:
        """Check the stated discount on the long delay, and estimate the one that is used."""
        gamma = self._gamma()
        if gamma is None or gamma < LEAST_GAMMA:
            reason = "state --gamma" if gamma is None else f"gamma is under {LEAST_GAMMA}"
            return Finding(name, "skipped", detail=reason)
        if (short := self._outcome(probes.Delay)).status != "pass":
            return _unfounded(name, "no-delayed-credit", short)
        finding = _finding(name, self._outcome(probes.Discount))
        if finding.status != "fault" or finding.reading is None:
            return finding
        if self._outcome(probes.RareCost).status == "fault":
            return Finding(name, "skipped", detail="clipped rewards bend this reading")
        used = gamma * max((1 - finding.reading) / 2, 0) ** (1 / delay_for(gamma))
        detail = f"It acts as with a discount of about {min(used, 1):.2f}, not {gamma:g}."
        return replace(finding, detail=detail, faulty=-3.0 if used > gamma else finding.faulty)

    def _policy(self, name: str) -> Finding:
        if not isinstance(self.prober.learner, Function):
            return Finding(name, "skipped", detail="for functions only")
        outcome = self._outcome(probes.Offset, _compared)
        if outcome.status == "skipped":
            return Finding(name, "skipped", detail="the function returns no policy")
        return replace(_finding(name, outcome), right=0.0, faulty=2.0, _what="largest difference")

    def _gamma(self) -> float | None:
        told = self._outcome(probes.OneStep).runs[-1].gamma
        return told if self.gamma is None else self.gamma

    def _outcome(
        self, probe: type[GaugedProbe], judged: Callable[[ProbeRun], ProbeRun] = lambda run: run
    ) -> _Outcome:
        with self._locks.setdefault(probe.__name__, threading.Lock()):
            if probe.__name__ not in self._outcomes:
                self._outcomes[probe.__name__] = self._climb(probe, judged)
            return self._outcomes[probe.__name__]

    def _climb(self, probe: type[GaugedProbe], judged: Callable[[ProbeRun], ProbeRun]) -> _Outcome:
        """One run can pass a probe, but a fault needs two seeds, and so does a pass after doubt.

        The first probe takes two in any case, as an untrained actor may happen to play its answer.
        """
        pace, budget = self._pace_and_budget(probe)
        gamma = self._gamma() if probe is probes.Discount else None
        runs: list[ProbeRun] = []

        def run(index: int) -> ProbeRun:
            seed = self.seed * _SEEDS + index
            return judged(self.prober.run(Watch(probe, budget, pace), seed, gamma))

        for level in range(2 if self.steps or pace else 3):
            doubted = pace is None or any(each.status == "fault" for each in runs)
            first, second = 2 * level, 2 * level + 1
            with ThreadPoolExecutor() as pool:
                now = list(pool.map(run, [first, second] if doubted else [first]))
            if len(now) == 1 and now[0].status == "fault":
                now.append(run(second))
            runs += now
            if crashed := [each for each in now if each.status == "crash"]:
                return _Outcome("crash", runs, f"On {probe.__name__}, {crashed[0].trouble}")
            status, agree = now[0].status, len({each.status for each in now}) == 1
            contradicted = status == "fault" and any(each.status == "pass" for each in runs)
            if agree and status != "unclear" and not contradicted:
                return _Outcome(status, runs)
            if self.found_fault or not self._more_may_help(now):
                break
            budget *= _MORE
        return _Outcome("unclear", runs, _doubt(runs))

    def _pace_and_budget(self, probe: type[GaugedProbe]) -> tuple[int | None, int]:
        """Twice the patience, so that a falling learning rate has not yet run out by then."""
        if probe is probes.OneStep:
            return None, self.steps or _FIRST_BUDGET
        watches = [run.watch for run in self._outcome(probes.OneStep).runs[-2:]]
        if probe is probes.Discount:  # a value takes about as long for each slot of the delay
            watches.append(self._outcome(probes.Delay).runs[-1].watch)
        pace = max(each.steps - each.warm_up for each in watches)
        learning = patience(probe, pace) * (1 if probe is probes.Offset else 2)
        needed = max(each.warm_up for each in watches) + learning
        if probe is probes.Offset:  # this run is not stopped early
            return pace, min(self.steps or needed, _rounded(needed))
        return pace, self.steps or _rounded(needed)

    def _more_may_help(self, runs: Sequence[ProbeRun]) -> bool:
        """Not if the learner stops short of its budget, or the time limit is near."""
        return all(
            not run.trouble and not _stopped_short(run) and run.seconds * 2 < self.prober.time_limit
            for run in runs
        )


def _finding(name: str, outcome: _Outcome, others: Sequence[ProbeRun] = ()) -> Finding:
    """Return the finding that the last run gives. `others` are further runs, for the picture."""
    last = outcome.runs[-1]
    probe = last.watch.probe
    return Finding(
        name,
        outcome.status,
        reading=None if outcome.status == "crash" else last.reading,
        right=float(probe.right),
        faulty=float(probe.faulty),
        steps=last.watch.steps,
        detail=outcome.detail,
        _what=probe.what,
        _runs=(*others, *outcome.runs),
    )


def _unfounded(name: str, below: str, outcome: _Outcome) -> Finding:
    """For a check whose pace comes from one that was not asked for, and did not pass."""
    status: Status = "crash" if outcome.status == "crash" else "unclear"
    detail = f"It rests on {below}, which gave {outcome.status!r}. {outcome.detail}".strip()
    return Finding(name, status, detail=detail, _runs=tuple(outcome.runs))


def _compared(run: ProbeRun) -> ProbeRun:
    """Judge a run by its returned policy. Only a learner that has learned the task can be read."""
    if run.status == "crash":
        return replace(run, reading=None)
    if run.returned == []:
        return replace(run, status="skipped")
    if run.returned is None or len(run.acted) < 2:
        return replace(run, status="unclear", reading=None)
    apart = max(abs(a - b) for a, b in zip(run.acted, run.returned, strict=True))
    if run.status == "pass" and (apart <= _SAME or apart >= _DIFFERS):
        return replace(run, status="pass" if apart <= _SAME else "fault", reading=apart)
    return replace(run, status="unclear", reading=apart)


def _stopped_short(run: ProbeRun) -> bool:
    """A third of the budget is enough, as some learners count resets as steps."""
    return run.status == "unclear" and run.watch.steps < run.watch.budget / 3


def _doubt(runs: Sequence[ProbeRun]) -> str:
    """Return why these runs are unclear, and what to try."""
    last, statuses = runs[-1].watch, {run.status for run in runs}
    budget = _rounded(max(last.budget * _MORE, 2 * last.patience))
    if cut := [run.trouble for run in runs if run.trouble]:
        return f"Too little learning: {cut[-1]}. Try a larger --time-limit, with --steps {budget}."
    if _stopped_short(runs[-1]):
        return (
            f"The learner stopped after {last.steps:,} of {last.budget:,} steps. Let it take its "
            f"budget from {{steps}} or task.steps, and try --steps {budget}."
        )
    cause = "Seeds disagree" if len(statuses) > 1 else "The reading has not settled"
    return f"{cause} within {last.budget:,} steps. Try --steps {budget}."


def _rounded(steps: int) -> int:
    return math.ceil(steps / 1_000) * 1_000
