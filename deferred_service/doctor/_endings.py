"""How a run can end, and the words for one that ends badly."""

import re
from typing import Literal

from deferred_service._support import show
from deferred_service.harness import Notes, Workspace

# The doctor has read enough; the learner has ended with status 0, or with another; its time has run
# out; or a command has got no probe, which no other kind of probe would change.
Ending = Literal["settled", "ended", "failed", "late", "no probe"]

_LAST_LINES, _TAIL_BYTES = 12, 4_000
_CONTROLS = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def without_probe(ending: Ending, trouble: str, notes: Notes, any_id: bool) -> tuple[Ending, str]:
    """Return the ending and the trouble of a command that has made no probe."""
    if notes.refused:
        return (
            "no probe",
            f"{notes.refused}. A script that takes its id from {{env}} gets other spaces",
        )
    if ending == "failed":
        return "no probe", f"{trouble}, before it made an environment"
    what = "an id" if any_id else "the id from {env}"
    or_else = "" if any_id else ". If it has an id of its own, leave out {env}"
    slow = " If it is only slow to start, raise --time-limit." if ending == "late" else ""
    return "no probe", (
        f"it made no probe, and {trouble}.{slow} The script must pass {what} to gym.make or "
        f"make_vec, in a Python that is started without -I, -E and -S{or_else}"
    )


def left_out(workspace: Workspace) -> str:
    if not workspace.left_out:
        return ""
    more = " and more" if len(workspace.left_out) > 1 else ""
    return (
        f"\nIt ran in a copy of this folder without {show(str(workspace.left_out[0]))}{more}, for "
        "size. If it needs such a file, give the absolute path."
    )


def last_lines(output: bytes) -> str:
    text = output[-_TAIL_BYTES:].decode(errors="replace")
    lines = [_CONTROLS.sub("", line) for line in text.splitlines() if line.strip()]
    shown = "".join(f"\n    {line}" for line in lines[-_LAST_LINES:])
    return f". Its last lines:{shown}" if shown else ". It printed nothing."
