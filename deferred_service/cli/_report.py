from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from deferred_service._support import locked, make_folder
from deferred_service.cli import _options as options
from deferred_service.cli._output import complain, print_json, print_table, say
from deferred_service.pages import write_files

if TYPE_CHECKING:
    from deferred_service.suite import Card

_OUT = (
    "The folder to write to. By default it is the folder that you gave. With several folders, or "
    "with --learner, it is a new one in runs/."
)
_OVERWRITE = "Replace files that are in the report's way, even if no report wrote them."
_LEARNERS = "Show only these learners, separated by commas."


def report(
    folder: Annotated[list[Path], Argument(help="The folders that benchmark or grade wrote.")],
    out: Annotated[Path | None, Option(help=_OUT)] = None,
    overwrite: Annotated[bool, Option("--overwrite", help=_OVERWRITE)] = False,
    as_json: options.Json = False,
    learners: Annotated[list[str] | None, Option("--learner", "--learners", help=_LEARNERS)] = None,
) -> None:
    """Write the report of a finished benchmark or grade.

    Give several folders to see their learners side by side.

    \b
    Example:
      deferred-service report runs/mine runs/ablation
    """
    from deferred_service.suite import card_files, cards_together, is_grade
    from deferred_service.sweeps import failures, summarize, sweep_report

    folders = list({each.resolve(): each for each in folder}.values())

    def written(files: Mapping[str, bytes]) -> Path:
        target = make_folder(out or (None if folders[1:] or learners else folders[0]), "report")
        own = any(map(target.samefile, folders))
        with nullcontext() if own else locked(target):  # a sweep may be looked at while it runs
            write_files(target, files, own=own, overwrite=overwrite)
        return target

    if any(map(is_grade, folders)):
        cards = cards_together(folders, learners)
        target, values = written(card_files(cards)), {"cards": list(map(asdict, cards))}
        print_cards(cards, as_json)
    else:
        summary = summarize(folders, learners)
        made = sweep_report(summary)
        target, values = written(made.files), made.values
        if failed := failures(summary):
            complain("\n".join(f"failed: {line}" for line in failed))
            places = " and ".join(str(each / "runs/*/result.json") for each in folders)
            complain(f"Tracebacks are in {places}.")
        if not as_json:
            print_table(made.ranking)
    if as_json:
        print_json({"out": str(target)} | values)
    else:
        say(f"report: {target / 'report.html'}")


def print_cards(cards: "Sequence[Card]", as_json: bool) -> None:
    """Print what went wrong on standard error, and then the tables unless JSON is wanted."""
    from deferred_service.suite import problems, skill_table, task_table

    for line in problems(cards):
        complain(line)
    if any(run.failure for card in cards for run in card.runs):
        complain("In the grade's folder, runs/*/ has any traceback, and what a command printed.")
    if not as_json:
        print_table(task_table(cards))
        print_table(skill_table(cards))
