"""What `benchmark` and `grade` say while their runs go on."""

import shlex
from collections.abc import Callable
from pathlib import Path

from deferred_service._support import Terminated, ended_politely
from deferred_service.cli._output import complain, say


def resumable(run: Callable[[], tuple[int, int, int]], folder: Path, as_json: bool) -> bool:
    """Do the runs, and return whether all went well. If they are cut short, say how to go on."""
    from deferred_service.runs import NoWorkers

    again = f"The same command with --out {shlex.quote(str(folder))} goes on."
    try:
        with ended_politely():
            ran, failures, before = run()
    except (KeyboardInterrupt, Terminated):
        complain(f"Interrupted. {again}")
        raise
    except NoWorkers as error:
        complain(f"error: {error}. The finished runs are kept. {again}")
        return False
    if not as_json:
        say(f"{ran} run(s) now, {before} done before")
    return not failures
