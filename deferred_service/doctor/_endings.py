"""How a run can end, and the words for one that ends badly."""

from typing import Literal

from deferred_service.runs import Notes

# The doctor has read enough; the learner has ended with status 0, or with another; its time has run
# out; or a command has got no probe, which no other kind of probe would change.
Ending = Literal["settled", "ended", "failed", "late", "no probe"]


def without_probe(ending: Ending, trouble: str, notes: Notes, any_id: bool) -> tuple[Ending, str]:
    """Return the ending and the trouble of a command that has made no probe."""
    if notes.refused:
        return (
            "no probe",
            f'{notes.refused}. Let the script take its environment id from "{{env}}", so that the '
            "probes can use their own spaces",
        )
    if ending == "failed":
        return "no probe", f"{trouble}, before it made an environment"
    what = "an id" if any_id else 'the id from "{env}"'
    or_else = "" if any_id else '. If it has an id of its own, leave out "{env}"'
    slow = " If it is only slow to start, raise --time-limit." if ending == "late" else ""
    return "no probe", (
        f"it made none of the doctor's environments, and {trouble}.{slow} The script must pass "
        f"{what} to gym.make or make_vec, and Python must be started without -I, -E or -S{or_else}"
    )
