"""The `deferred-service` command, for calling from Python."""

# Commands import their heavy libraries when they run, so that `--help` is quick.

import sys
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

import typer

from deferred_service._support import (
    MissingExtraError,
    Notice,
    NumericalError,
    borrowed_path,
    forgiving_console,
)
from deferred_service._version import __version__
from deferred_service.cli._benchmark import benchmark
from deferred_service.cli._dataset import dataset
from deferred_service.cli._doctor import doctor
from deferred_service.cli._evaluate import evaluate
from deferred_service.cli._grade import grade
from deferred_service.cli._gradients import gradients
from deferred_service.cli._output import complain, say
from deferred_service.cli._paper import paper
from deferred_service.cli._replay import replay
from deferred_service.cli._report import report
from deferred_service.cli._solve import solve
from deferred_service.cli._train import train

__all__ = ["main"]

_app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    train,
    doctor,
    grade,
    gradients,
    benchmark,
    report,
    evaluate,
    solve,
    replay,
    dataset,
    paper,
):
    _app.command()(_command)


@_app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """A reinforcement-learning benchmark that knows its optimum."""
    if version or context.invoked_subcommand is None:
        say(__version__ if version else context.get_help())
        raise typer.Exit


@forgiving_console()
def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command of `deferred-service` in this process.

    Args:
        arguments: The words that follow `deferred-service`. By default they are the program's own.

    Returns:
        The exit status, which is 0 for success, 1 for a failure, 2 for bad input and 130 for
        Ctrl-C.

    Raises:
        SystemExit: With the status 143, once the command has tidied up after SIGTERM.

    Example:
        >>> from deferred_service.cli import main
        >>> main(["evaluate", "never", "--json"])  # doctest: +ELLIPSIS
        {"cost": 2.0, "optimal_cost": 1.738..., "gap": 0.150...}
        0
    """
    try:
        with warnings.catch_warnings(), borrowed_path():
            warnings.simplefilter("default", Notice)
            warnings.showwarning = lambda message, *_, **__: _announce("warning", message)
            return int(_app(arguments, prog_name="deferred-service", standalone_mode=False) or 0)
    except typer.TyperException as error:
        words = arguments or sys.argv[1:]
        _announce(
            "error", error.format_message() + _refused_value(error, words) + _hint(error, words)
        )
    except (ValueError, OSError, MissingExtraError) as error:
        _announce("error", error)
    except NumericalError as error:
        _announce("error", error)
        return 1
    except MemoryError as error:
        _announce("error", f"out of memory: {str(error) or 'ask for less, or allow more memory'}")
        return 1
    return 2


def _announce(kind: str, message: object) -> None:
    complain(f"{kind}: {' '.join(str(message).splitlines())}")


def _hint(error: Exception, arguments: Sequence[str]) -> str:
    """A user's command has options of its own, which are taken for ours without the dashes."""
    lacks_dashes = arguments[0] in ("doctor", "grade") and "--" not in arguments
    is_unknown = hasattr(error, "option_name")
    return " (your own command goes after --)" if lacks_dashes and is_unknown else ""


def _refused_value(error: Exception, arguments: Sequence[str]) -> str:
    """Return the value that Typer refused, which its own message leaves out."""
    names = getattr(getattr(error, "param", None), "opts", ())
    words = [part for argument in arguments for part in argument.split("=", 1)]
    values = [value for name, value in pairwise(words) if name in names]
    return f", got {values[-1]!r}" if values else ""
