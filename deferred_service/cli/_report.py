from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from deferred_service._support import locked, make_folder
from deferred_service.cli import _options as options
from deferred_service.cli._output import complain, print_json, print_table, say


def report(
    folder: Annotated[Path, Argument(help="A sweep's folder.")],
    out: Annotated[Path | None, Option(help="Where to write; by default that folder.")] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace files of the same names that are your own.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Write a sweep's page, its tables as CSV, Markdown and LaTeX, and its figures as PDFs."""
    from deferred_service.experiments.sweep import summarize
    from deferred_service.reports.pages import failures, sweep_report, write_files

    summary, out = summarize(folder), out or folder
    own = make_folder(out, "report").samefile(folder)
    with nullcontext() if own else locked(out):  # a sweep may be looked at while it runs
        made = sweep_report(summary)
        write_files(out, made.files, own=own, overwrite=overwrite)
    if failed := failures(summary):
        complain("\n".join(f"failed: {line}" for line in failed))
        complain(f"Tracebacks are in {folder / 'runs/*/result.json'}.")
    if as_json:
        print_json({"out": str(out)} | made.values)
        return
    print_table(made.ranking)
    say(f"report: {out / 'report.html'}")
