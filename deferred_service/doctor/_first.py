"""The first probe, which also finds out what kind of actions and episodes a learner can take."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from deferred_service.doctor import probes
from deferred_service.doctor._settling import Watch
from deferred_service.doctor._trials import SHORTEST_LEAD, Outcome, Trials
from deferred_service.doctor.probes import GaugedProbe, ProbeSetup
from deferred_service.runs import Cause

_CRASHES = Cause.ERROR, Cause.DIED
_FRAMES = (
    "The learner renders a picture at most steps, and a probe's pictures are blank. If it learns\n"
    "from them, the doctor cannot examine it. If they are for a video, switch that off."
)


@dataclass(frozen=True)
class First:
    outcome: Outcome
    remarks: list[str]  # on what was changed to suit the learner

    def setup(self, probe: type[GaugedProbe]) -> ProbeSetup:
        """Return a setup for another probe, with the actions and episodes that were found."""
        return self.outcome.last.setup._replace(probe=probe.__name__, seed=0)

    @property
    def watches(self) -> list[Watch]:
        return [run.watch for run in self.outcome.runs[-2:] if run.status == "pass"]


def first_probe(trials: Trials, discrete: bool | None) -> First:
    """Try continuous actions before discrete ones, and episodes of one step before long ones.

    `discrete` is None unless the user has said which kind it is.
    """
    setup, remarks = ProbeSetup(probes.Observation.__name__, discrete), []
    outcome = trials.outcome(setup)
    if discrete is None and not trials.prober.takes_any_id and outcome.last.cause in _CRASHES:
        other = trials.outcome(setup._replace(discrete=True))
        if other.status != "crash" or other.last.steps > outcome.last.steps:
            remarks.append(
                "The learner was given discrete actions, because it crashed on continuous ones: "
                f"{_error(outcome)}"
            )
            outcome = other
        elif _error(other) != _error(outcome):
            detail = f"{outcome.detail}\nWith discrete actions: {_error(other)}"
            outcome = replace(outcome, detail=detail)
    last = outcome.last
    if outcome.status in ("fault", "unclear") and last.ending.notes.frames:
        return First(replace(outcome, status="unclear", detail=_FRAMES), remarks)
    if (
        outcome.status != "pass"
        and last.steps
        and last.cause is not Cause.TIMEOUT
        and not last.setup.lead
    ):
        longer = trials.outcome(last.setup._replace(lead=SHORTEST_LEAD))
        if longer.status == "pass" or (outcome.status == "crash" and longer.status != "crash"):
            outcome = longer
    if outcome.status == "pass" and (lead := outcome.last.setup.lead):
        remarks.append(
            f"The learner was given episodes of over {lead} steps, because it could not be "
            "examined on short ones."
        )
    return First(outcome, remarks)


def learns_at_all(trials: Trials, first: First) -> Outcome:
    """A learner that fails the first probe may still learn one action for all states.

    It must then find +1 and −1 from the same seed, so that it cannot have begun at both.
    """
    outcome = first.outcome
    is_fault = outcome.status == "fault"
    some_pass = any(run.status == "pass" for run in outcome.runs)
    was_cut_short = not outcome.last.is_settled or outcome.last.ending.notes.frames
    if not is_fault and (outcome.status != "unclear" or some_pass or was_cut_short):
        return outcome
    setups = map(first.setup, (probes.AlwaysPlus, probes.AlwaysMinus))
    budget = outcome.last.watch.budget
    with ThreadPoolExecutor() as pool:
        plus, minus = pool.map(lambda setup: trials.first_run(setup, (), budget), setups)
    if plus.status == minus.status == "pass":
        return Outcome("pass", [*outcome.runs, plus, minus])
    if (plus.status, minus.status).count("fault") < (1 if is_fault else 2):
        detail = outcome.detail or (
            "The learner fails a task of one step, and its results on two easier tasks are unclear."
        )
        return Outcome("unclear", [plus, minus, *outcome.runs], detail)
    played = plus.reading or 0.0, -(minus.reading or 0.0)
    detail = "Its action settled at {:+.2f} where +1 is best, and at {:+.2f} where −1 is best."
    pair = [plus, minus] if minus.status == "fault" else [minus, plus]
    return Outcome("fault", [*outcome.runs, *pair], detail.format(*played))


def _error(outcome: Outcome) -> str:
    failure = outcome.last.ending.failure
    return failure.message if failure else ""
