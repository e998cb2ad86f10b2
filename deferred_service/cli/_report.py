import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from deferred_service.cli import _options as options
from deferred_service.cli._output import print_json, print_table


def report(
    folder: Annotated[Path, Argument(help="A sweep's folder.")],
    out: Annotated[Path | None, Option(help="Where to write; by default that folder.")] = None,
    as_json: options.Json = False,
) -> None:
    """Write a sweep's page, and its table as CSV, Markdown and LaTeX."""
    from deferred_service.experiments.sweep import summarize
    from deferred_service.reports.pages import failures, sweep_table, write_report

    summary, out = summarize(folder), out or folder
    rows, overall = write_report(summary, out)
    if failed := failures(summary):
        print(*(f"failed: {line}" for line in failed), sep="\n", file=sys.stderr)
        print(f"Tracebacks are in {folder / 'runs/*/result.json'}.", file=sys.stderr)
    if as_json:
        print_json(
            {
                "out": str(out),
                "rows": list(map(asdict, rows)),
                "overall": list(map(asdict, overall)),
                "runs": [
                    dict(zip(("learner", "scenario", "seed"), job.key, strict=True))
                    | {"failure": result.failure}
                    | {
                        key: None if result.failure else getattr(result, key)
                        for key in ("cost", "optimal_cost", "gap", "gap_with_noise", "steps")
                    }
                    | (
                        {"method": "rollout", "gap_bounds": result.gap_bounds}
                        if result.gap_bounds
                        else {}
                    )
                    for job, result in summary.runs
                    if result
                ],
            }
        )
        return
    print_table(sweep_table(rows + overall))
    print(f"report: {out / 'report.html'}")
