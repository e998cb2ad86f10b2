"""The first probe, which also finds out what kind of actions and episodes a learner can take."""

from dataclasses import dataclass, replace

from deferred_service.doctor import probes
from deferred_service.doctor._endings import TAKE_AN_ID
from deferred_service.doctor._settling import Watch
from deferred_service.doctor._trials import SHORTEST_LEAD, Outcome, Trials
from deferred_service.doctor.probes import GaugedProbe, Setup

_FRAMES = (
    "The learner asks for a picture at every step, and a probe's pictures are blank. If it learns "
    f"from them, the doctor cannot examine it. {TAKE_AN_ID}, and switch its videos off."
)


@dataclass(frozen=True)
class First:
    outcome: Outcome
    remarks: list[str]  # on what was changed to suit the learner

    def setup(self, probe: type[GaugedProbe]) -> Setup:
        """Return a setup for another probe, with the actions and episodes that were found."""
        return self.outcome.last.setup._replace(probe=probe.__name__, seed=0)

    @property
    def watches(self) -> list[Watch]:
        return [run.watch for run in self.outcome.runs[-2:] if run.status == "pass"]


def first_probe(trials: Trials, discrete: bool | None) -> First:
    """Try continuous actions before discrete ones, and episodes of one step before long ones.

    `discrete` is None unless the user has said which kind it is.
    """
    setup, remarks = Setup(probes.Observation.__name__, discrete), []
    outcome = trials.outcome(setup)
    if discrete is None and not trials.prober.takes_any_id and outcome.last.ending == "failed":
        other = trials.outcome(setup._replace(discrete=True))
        if other.status != "crash" or other.last.steps > outcome.last.steps:
            remarks.append(f"It got discrete actions, as continuous ones gave: {_error(outcome)}")
            outcome = other
        elif _error(other) != _error(outcome):
            detail = f"{outcome.detail}\nDiscrete actions gave: {_error(other)}"
            outcome = replace(outcome, detail=detail)
    last = outcome.last
    if outcome.status in ("fault", "unclear") and last.notes.frames:
        return First(replace(outcome, status="unclear", detail=_FRAMES), remarks)
    if outcome.status != "pass" and last.steps and last.ending != "late" and not last.setup.lead:
        longer = trials.outcome(last.setup._replace(lead=SHORTEST_LEAD))
        if longer.status == "pass" or (outcome.status == "crash" and longer.status != "crash"):
            outcome = longer
    if outcome.status == "pass" and (lead := outcome.last.setup.lead):
        remarks.append(f"It got episodes of {lead + 1} steps or more, as short ones did not do.")
    return First(outcome, remarks)


def _error(outcome: Outcome) -> str:
    """Return the last line that a crashed run has printed."""
    printed = [line for line in outcome.last.trouble.splitlines() if line.startswith("    ")]
    return printed[-1].strip() if printed else "no output"
