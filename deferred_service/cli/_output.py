"""Printing. Users' text is never read as markup, or as a command to the terminal."""

import json
import shlex
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from deferred_service._support import NumericalError, Terminated, ended_politely, printable
from deferred_service.pages import Table

_PACKAGE = Path(__file__).parents[1]


def say(text: object) -> None:
    print(printable(text))


def complain(text: object) -> None:
    print(printable(text), file=sys.stderr)


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False))


def print_table(table: Table) -> None:
    """Print a table and its caption. In a terminal, cells are wrapped to fit."""
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title, side in zip(table.header, table.align, strict=True):
        shown.add_column(
            Text(printable(title)), justify="right" if side == "r" else "left", overflow="fold"
        )
    for row in table.rows:
        shown.add_row(*(Text(printable(cell)) for cell in row))
    print()
    console = Console()
    if not console.is_terminal:
        console.width = 1_000  # a file or a pipe gets one line a row
    console.print(shown)
    say(f"\n{table.caption}" if table.caption else "")


@contextmanager
def users_code(name: str) -> Iterator[None]:
    """Keep what a user's policy prints off standard output, and make its crash a one-line error."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (OSError, ImportError, NumericalError, MemoryError):
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        if isinstance(error, ValueError) and Path(place.filename).is_relative_to(_PACKAGE):
            raise
        crash = f"{name} raised {type(error).__name__}: {error}"
        where = f"({place.filename}, line {place.lineno})"
        raise ValueError(" ".join([crash, where, *getattr(error, "__notes__", ())])) from error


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
