from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from deferred_service.cli import _options as options
from deferred_service.cli._output import print_json, print_table, say, users_code
from deferred_service.reports import Table

_ACTIONS = "discrete or continuous; found out by default."
_MEMORY = "Also check that it remembers, and forgets at a reset."
_HEADER = "check", "result", "reading", "right", "faulty", "steps"


def doctor(
    command: options.Command = None,
    learner: options.Learner = None,
    only: Annotated[list[str] | None, Option(help="The faults to check, comma-separated.")] = None,
    gamma: Annotated[float | None, Option(help="The discount that it should use.")] = None,
    steps: Annotated[int | None, Option(help="A run's budget; by default by its pace.")] = None,
    seed: Annotated[int, Option(help="Chooses the seeds of the runs.")] = 0,
    time_limit: Annotated[float, Option(help="Seconds for one run.")] = 600,
    out: Annotated[Path | None, Option(help="A folder for the logs and a picture.")] = None,
    actions: Annotated[str | None, Option(help=_ACTIONS)] = None,
    memory: Annotated[bool, Option("--memory", help=_MEMORY)] = False,
    workers: Annotated[int | None, Option(help="Runs at a time; by default one a core.")] = None,
    changes: options.Changes = None,
    as_json: options.Json = False,
) -> None:
    """Name the bugs in a learner, without changing it. The exit status is 0 if it passes."""
    from deferred_service.doctor import examine, explanations, report_json, table_rows
    from deferred_service.harness import find_learner

    given = options.read_learner(command, learner, "doctor")
    with users_code("the learner"):
        find_learner(given)  # what its import prints stays off stdout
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
        from deferred_service.reports.pages import readings_figure, save_png

        save_png(readings_figure(report), out / "readings.png")
    if as_json:
        print_json(report_json(report))
    else:
        print_table(Table(_HEADER, table_rows(report), "llrrrr"))
        skipped = sum(each.status == "skipped" for each in report.probes)
        count = f"Checks: {len(report.probes) - skipped} made, {skipped} skipped"
        say("\n\n".join([*explanations(report), f"{count}\nVerdict: {report.verdict}"]))
        if out is not None:
            say(f"The logs and readings.png are in {out}")
    if report.verdict != "pass":
        raise Exit(1)
