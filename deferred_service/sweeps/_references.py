"""A sweep keeps the references of its scenarios with longer waits.

So all of its runs and its report use the same ones, on any machine and in any later release.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from deferred_service._support import write_atomic
from deferred_service.evaluation import method_for
from deferred_service.model import Scenario
from deferred_service.solver.waits import Reference, file_name, from_bytes, reference_for, to_bytes


def references_of(
    sweep: Path, scenarios: Iterable[Scenario], *, keep: bool
) -> dict[Scenario, Reference]:
    """Return them. One that is missing or damaged is made anew, and written if `keep`."""
    found = {}
    for scenario in dict.fromkeys(each for each in scenarios if method_for(each).sampled):
        path = sweep / "references" / file_name(scenario)
        with suppress(OSError, ValueError):
            found[scenario] = from_bytes(path.read_bytes(), scenario)
        if scenario not in found:
            found[scenario] = reference_for(scenario)
            if keep:
                write_atomic(path, to_bytes(found[scenario]))
    return found
