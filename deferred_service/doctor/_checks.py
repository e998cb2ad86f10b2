"""From the outcomes of probes to findings. A check waits for those that it rests on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from deferred_service._support import choice, show
from deferred_service.doctor import probes
from deferred_service.doctor._copies import is_shared
from deferred_service.doctor._first import First, first_probe, learns_at_all
from deferred_service.doctor._report import Finding, Report, report_of
from deferred_service.doctor._runs import ProbeRun
from deferred_service.doctor._settling import Status, Watch
from deferred_service.doctor._trials import Outcome, Trials
from deferred_service.doctor.probes import FAULTS, MEMORY, NOTE, GaugedProbe, delay_for
from deferred_service.runs import Function

_DIFFERS, _SAME = 0.75, 0.5  # how far a returned policy is from the actions; the targets are ±1
LEAST_GAMMA = 0.5  # below it, too little is left of the next step for the probes' zones
# A learner that standardises each episode's returns loses its last reward, and underrates late ones
# and large ones. So these probes, and their kinds, would blame it for what it does not do.
_BENT_BY_STANDARDISING = probes.Termination, probes.Truncation, probes.Discount, probes.RareCost
_DEAD_CRITIC = (
    "It also does not bootstrap at a time limit. A critic that learns nothing would explain both,\n"
    "because generalised advantage estimation (GAE) then discounts by gamma * lambda."
)
# A late cost reads as overrated from this many times its stated weight on. If only a discount above
# 1 would give that weight, the discount cannot be the cause, so the check is unclear.
_TOO_HEAVY = 1.5
_BEYOND_ANY_DISCOUNT = (
    "The learner gives a late cost more weight than any discount up to 1 would. Try another\n"
    "--seed. If the result is the same, look for a reward that is counted twice."
)
_STANDARDISES = (
    "The learner does not learn from an episode's last reward, which would distort the reading.\n"
    "Perhaps it standardises each episode's returns, or replaces that reward."
)
_USE_OUR_ID = 'To run this check, let the script take its environment id from "{env}".'
_NO_RESET_STEP = (
    "The learner's library has no step that only resets. Only Gymnasium from 1.0 on inserts one."
)
_NO_BOOTSTRAP = "The learner does not bootstrap at a time limit, so it cannot have this fault."
_PLAYS_ON = "The learner plays on past the time limit: it does not reset when `truncated` is true."
_NO_GAMMA = "This check needs the discount that the learner should use. Give it with --gamma."
_LOW_GAMMA = f"This check needs a discount of at least {LEAST_GAMMA}, and the learner's is lower."
_CLIPPED = "The learner underrates large costs (see clips-rewards), which distorts this reading."
_NO_FUNCTION = "This check is only for a learner that is a function and returns its policy."


@dataclass(frozen=True)
class Checks:
    """`finding` may be called from several threads. Each run is made for the first that asks."""

    trials: Trials
    names: Sequence[str]  # of all checks that were asked for, in their order
    gamma: float | None
    discrete: bool | None

    @property
    def first(self) -> First:
        return self.trials.once("first", lambda: first_probe(self.trials, self.discrete))

    def report(self) -> Report:
        """Make the checks that are still due, one after another."""
        findings = [self.finding(name) for name in self.names]
        return report_of(self.trials.prober.learner.name, findings, self.first.remarks)

    def finding(self, name: str) -> Finding:
        return self.trials.once(name, lambda: self._in_its_turn(name))

    def _in_its_turn(self, name: str) -> Finding:
        for below in _rests_on(name):
            if below in self.names and self.finding(below).status not in ("pass", "skipped"):
                return Finding(name, "skipped", detail=f"The learner must pass {below} first.")
        finding = self._find(name)
        if (name, finding.status) == (NOTE, "fault"):
            return replace(finding, status="note")
        self.trials.found_fault |= finding.status == "fault" and name != "same-seeds"
        return finding

    def _find(self, name: str) -> Finding:
        """Check for one fault. Most are simply read from their probe."""
        first, probe = self.first.outcome, FAULTS[name].probe
        if name == "same-seeds":
            return self._same_seeds(name)
        if name == "no-learning":
            return _finding(name, learns_at_all(self.trials, self.first))
        if name == "ignores-observation":
            return _finding(name, first)
        if first.status != "pass":
            return _unfounded(name, "the first probe", first)
        if name == "policy-differs":
            return self._policy(name)
        if name == "wrong-discount":
            return self._discount(name)
        if obstacle := self._obstacle(probe):
            return Finding(name, obstacle[0], detail=obstacle[1])
        if name == "no-delayed-credit":
            return self._credit(name)
        if name == "action-range":
            return _finding(name, self._or_harder(probe, "action-dimensions"))
        if name in ("truncation-as-termination", "bootstraps-from-reset"):
            return self._time_limit(name)
        return _finding(name, self._outcome(probe))

    def _outcome(self, probe: type[GaugedProbe]) -> Outcome:
        return self.trials.outcome(self.first.setup(probe), self.first.watches)

    def _obstacle(self, probe: type[GaugedProbe]) -> tuple[Status, str] | None:
        """Return the status and the reason, if this probe cannot be read on this learner."""
        last, setup = self.first.outcome.last, self.first.setup(probe)
        try:
            probes.world(setup._replace(gamma=self._gamma or 1), last.ending.notes.spaces)
        except ValueError as error:
            is_the_ids = not (last.discrete and issubclass(probe, probes.Range))
            reason = f"This check cannot run here, because {error}."
            return "skipped", f"{reason}\n{_USE_OUR_ID}" if is_the_ids else reason
        if probe is probes.ResetStep and last.ending.notes.resets_at_once:
            return "skipped", _NO_RESET_STEP
        if setup.lead and issubclass(probe, _BENT_BY_STANDARDISING):
            run = self.trials.first_run(self.first.setup(probes.LastStep), self.first.watches)
            if run.status == "fault" or run.watch.is_stuck:
                return "skipped", _STANDARDISES
            if (outcome := self._outcome(probes.LastStep)).status != "pass":
                is_blind = outcome.status == "fault"
                return ("skipped", _STANDARDISES) if is_blind else (outcome.status, outcome.detail)
        return None

    def _same_seeds(self, name: str) -> Finding:
        """Read the first probe's records, whether or not the learner has learned there."""
        first = self.first.outcome
        found = [run.shared for run in first.runs if run.shared]
        if not found:
            status: Status = "crash" if first.status == "crash" else "unclear"
            return Finding(name, status, detail=first.detail)
        share, where = min(found)
        finding = Finding(name, "pass", share, right=0.0, faulty=1.0, _what="share repeated")
        if is_shared(share):
            return replace(finding, status="fault", detail=f"In this learner, {where}.")
        return finding

    def _credit(self, name: str) -> Finding:
        """With discrete actions, one run of the harder probe may pass by luck, and spares none."""
        if self.first.outcome.last.discrete:
            return _finding(name, self._outcome(probes.Delay))
        delay = self._or_harder(probes.Delay, "ignores-termination")
        if delay.last.watch.probe is probes.Delay:
            return _finding(name, delay)
        control = delay.last.watch.control
        return replace(_finding(name, delay), reading=control, right=-1.0, faulty=1.0)

    def _or_harder(self, probe: type[GaugedProbe], check: str) -> Outcome:
        """Spare a probe, if the one of a check that is due anyway contains it, and passes."""
        harder = FAULTS[check].probe
        if check in self.names and not self._obstacle(harder):
            run = self.trials.first_run(self.first.setup(harder), self.first.watches)
            if run.status == "pass":
                return Outcome("pass", [run])
        return self._outcome(probe)

    def _time_limit(self, name: str) -> Finding:
        """`Restart` shows only that a value is dropped. `Truncation` shows either fault."""
        outcome = self._outcome(probes.Restart)
        if name == "bootstraps-from-reset" and outcome.status == "fault":
            return Finding(name, "skipped", detail=_NO_BOOTSTRAP)
        if name == "bootstraps-from-reset" and outcome.status == "pass":
            outcome = self._outcome(probes.Truncation)
        if outcome.status == "skipped":
            return Finding(name, "skipped", detail=_PLAYS_ON)
        return _finding(name, outcome)

    def _discount(self, name: str) -> Finding:
        """Check the stated discount on the long delay, and estimate the one that is used."""
        gamma, discrete = self._gamma, self.first.outcome.last.discrete
        if gamma is None or gamma < LEAST_GAMMA:
            return Finding(name, "skipped", detail=_NO_GAMMA if gamma is None else _LOW_GAMMA)
        if obstacle := self._obstacle(probe := probes.discount_probe(gamma, discrete)):
            return Finding(name, obstacle[0], detail=obstacle[1])
        if (short := self._or_harder(probes.Delay, "ignores-termination")).status != "pass":
            return _unfounded(name, "no-delayed-credit", short)
        # A value takes about as long for each slot of the delay.
        paced_by: list[Watch] = [*self.first.watches, short.last.watch]
        setup = self.first.setup(probe)._replace(gamma=gamma)
        finding = _finding(name, self.trials.outcome(setup, paced_by))
        if finding.status != "fault" or finding.reading is None:
            return finding
        if not discrete and self._outcome(probes.RareCost).status == "fault":
            return Finding(name, "skipped", detail=_CLIPPED)
        used = gamma * max((1 - finding.reading) / 2, 0) ** (1 / delay_for(gamma))
        if used > gamma and gamma ** -delay_for(gamma) < _TOO_HEAVY:
            return replace(finding, status="unclear", detail=_BEYOND_ANY_DISCOUNT)
        estimate = f"a discount of about {min(used, 1):.2f}"
        if discrete:
            estimate = "a larger discount" if used > gamma else "a smaller discount"
        detail = f"It acts as if it had {estimate}, not {gamma:g}."
        if used < gamma and self._drops_values():
            detail += f"\n{_DEAD_CRITIC}"
        return replace(finding, detail=detail, faulty=-3.0 if used > gamma else finding.faulty)

    def _drops_values(self) -> bool:
        if "truncation-as-termination" not in self.names or self._obstacle(probes.Restart):
            return False
        return self._outcome(probes.Restart).status == "fault"

    def _policy(self, name: str) -> Finding:
        if not isinstance(self.trials.prober.learner, Function):
            return Finding(name, "skipped", detail=_NO_FUNCTION)
        setup = self.first.setup(probes.Offset)
        outcome = self.trials.outcome(setup, self.first.watches, _compared)
        if outcome.status == "skipped":
            return Finding(name, "skipped", detail="The function returned no policy to compare.")
        return replace(_finding(name, outcome), right=0.0, faulty=2.0, _what="largest difference")

    @property
    def _gamma(self) -> float | None:
        return self.first.outcome.last.ending.notes.gamma if self.gamma is None else self.gamma


def checks_in_order(only: str | Iterable[str] | None, memory: bool) -> list[str]:
    """Return the checks in their order. `memory` adds its two to any choice."""
    if only is None:
        return [name for name in FAULTS if memory or name not in MEMORY]
    given = [each.strip() for each in only.split(",")] if isinstance(only, str) else only
    asked = {choice("fault", each, FAULTS) for each in given} if isinstance(given, Iterable) else ()
    if not asked:
        raise ValueError(f"only must name at least one fault, got {show(only)}")
    return [name for name in FAULTS if name in asked or (memory and name in MEMORY)]


def _rests_on(name: str) -> list[str]:
    """Return the checks below this one, the lowest first."""
    needs = FAULTS[name].needs
    return [*_rests_on(needs), needs] if needs else []


def _finding(name: str, outcome: Outcome) -> Finding:
    """Return the finding that the last run gives."""
    last, probe = outcome.last, outcome.last.watch.probe
    return Finding(
        name,
        outcome.status,
        reading=None if outcome.status == "crash" else last.reading,
        right=float(max(probe.right, -1) if last.discrete else probe.right),
        faulty=float(probe.faulty),
        steps=last.watch.steps,
        detail=outcome.detail,
        _what="preference" if last.discrete else probe.what,
        _runs=tuple(outcome.runs),
    )


def _unfounded(name: str, below: str, outcome: Outcome) -> Finding:
    """For a check whose pace comes from one that was not asked for, and did not pass."""
    status: Status = "crash" if outcome.status == "crash" else "unclear"
    cause = f"The learner must pass {below} first, but the result there was {outcome.status!r}."
    detail = f"{cause}\n{outcome.detail}".strip()
    return Finding(name, status, detail=detail, _runs=tuple(outcome.runs))


def _compared(run: ProbeRun) -> ProbeRun:
    """Judge a run by its returned policy. Only a learner that has learned the task can be read."""
    if run.status == "crash":
        return replace(run, reading=None)
    if (returned := run.ending.returned) == []:
        return replace(run, status="skipped")
    if returned is None or len(run.acted) < 2:
        return replace(run, status="unclear", reading=None)
    apart = max(abs(a - b) for a, b in zip(run.acted, returned, strict=True))
    if run.status == "pass" and (apart <= _SAME or apart >= _DIFFERS):
        return replace(run, status="pass" if apart <= _SAME else "fault", reading=apart)
    return replace(run, status="unclear", reading=apart)
