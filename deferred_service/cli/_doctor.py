from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from deferred_service.cli import _options as options
from deferred_service.cli._output import print_json, print_table, say, users_code

_ONLY = "Check only these faults, separated by commas."
_GAMMA = "The discount factor that your learner should use. The check wrong-discount needs it."
_STEPS = "The steps of each run. By default they follow how fast the learner learns."
_TIME_LIMIT = "Stop a run after this many seconds."
_OUT = "Keep each run's output, and a picture of the readings, in this new folder."
_ACTIONS = "The learner's kind of action, discrete or continuous. By default the doctor finds out."
_MEMORY = "Also check that a recurrent learner remembers within an episode, and forgets at a reset."


def doctor(
    command: options.Command = None,
    learner: options.Learner = None,
    only: Annotated[list[str] | None, Option(help=_ONLY)] = None,
    gamma: Annotated[float | None, Option(help=_GAMMA)] = None,
    steps: Annotated[int | None, Option(help=_STEPS)] = None,
    seed: Annotated[int, Option(help="Change this to run with other seeds.")] = 0,
    time_limit: Annotated[float, Option(help=_TIME_LIMIT)] = 600,
    out: Annotated[Path | None, Option(help=_OUT)] = None,
    actions: Annotated[str | None, Option(help=_ACTIONS)] = None,
    memory: Annotated[bool, Option("--memory", help=_MEMORY)] = False,
    workers: options.Workers = None,
    changes: options.Changes = None,
    as_json: options.Json = False,
) -> None:
    """Check your training script for common RL bugs.

    The script runs unchanged on small environments whose right answers are known. The exit status
    is 0 if it passes, and 1 if it does not.

    \b
    Example:
      deferred-service doctor -- python my_ppo.py --env-id "{env}"
    """
    from deferred_service.doctor import (
        checks_table,
        examine,
        explanations,
        report_json,
        save_readings,
    )
    from deferred_service.runs import find_learner

    given = options.read_learner(command, learner, "doctor")
    with users_code("the learner"):
        find_learner(given, {})  # what its import prints stays off stdout
    report = examine(
        given,
        ",".join(only) if only else None,
        steps,
        gamma,
        seed=seed,
        time_limit=time_limit,
        out=out,
        progress=not as_json,
        actions=actions,
        memory=memory,
        workers=workers,
        settings=options.read_changes(changes),
    )
    if out is not None:
        save_readings(report, out / "readings.png")
    if as_json:
        print_json(report_json(report))
    else:
        print_table(checks_table(report))
        skipped = sum(each.status == "skipped" for each in report.probes)
        count = f"Checks: {len(report.probes) - skipped} made, {skipped} skipped"
        say("\n\n".join([*explanations(report), f"{count}\nVerdict: {report.verdict}"]))
        if out is not None:
            say(f"The logs and readings.png are in {out}")
    if report.verdict != "pass":
        raise Exit(1)
