"""Fill the reference of the commands from their own `--help`, so that the two cannot differ."""

import re
from collections.abc import Iterator
from typing import Any

import typer

from deferred_service.cli import _app

PROGRAM = typer.main.get_command(_app)


def sections() -> Iterator[str]:
    """Yield the Markdown of each command: what it does, its example, and its options."""
    for name, command in PROGRAM.commands.items():
        context = typer.Context(command)
        about, example = command.help.split("\b\nExample:\n")
        usage = " ".join(["deferred-service", name, *command.collect_usage_pieces(context)])
        yield f"## {name}\n\n{marked_up(about)}\n```sh\n{example.strip()}\n```\n\nUsage: `{usage}`"
        for parameter in command.params:
            spelling, meaning = parameter.get_help_record(context)
            yield f"`{spelling}`\n: {marked_up(meaning)}"


def marked_up(text: str) -> str:
    """Set flags and placeholders as code, or they would get typographic dashes and quotes."""
    return re.sub(r'(?<!\w)--[\w-]*|"\{\w+\}"', r"`\g<0>`", text)


def fill(app: Any, page: str, source: list[str]) -> None:
    if page == "commands":
        source[0] += "\n" + "\n\n".join(sections())


def setup(app: Any) -> dict[str, Any]:
    app.connect("source-read", fill)
    return {"parallel_read_safe": True}
