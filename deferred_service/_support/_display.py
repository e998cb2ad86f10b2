"""A result's table in a notebook, and a progress bar there or on standard error.

In a notebook's HTML, all text stays text.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from html import escape

# These classes keep a notebook from reading what lies between two dollar signs as mathematics.
_AS_TEXT = "tex2jax_ignore mathjax_ignore"
Update = Callable[[int, str], None]
_REFRESHES = 4  # a second: enough to look alive, and too few to slow training or flood a notebook


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]], *notes: str) -> str:
    """Return a table, with a paragraph below it for each note that is not empty."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    table = f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
    below = [f'<p style="white-space: pre-wrap">{escape(note)}</p>' for note in notes if note]
    return f'<div class="{_AS_TEXT}">{table}{"".join(below)}</div>'


@contextmanager
def progress_bar(title: str, total: int, shown: bool) -> Iterator[Update]:
    """Yield `update(done, note)`."""
    if not shown:
        yield lambda done, note: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if console.is_jupyter:
        yield from _in_notebook(title, total)
        return
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=24),
        progress.TextColumn("{task.completed:,}/{task.total:,}"),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[note]}", markup=False),
        console=console,
        refresh_per_second=_REFRESHES,
    ) as bar:
        task = bar.add_task(title, total=total, note="")
        yield lambda done, note: bar.update(task, completed=done, note=note)


def _in_notebook(title: str, total: int) -> Iterator[Update]:
    """Redraw one output in place. Rich's bar needs ipywidgets, and is lost in a saved notebook."""
    from IPython.display import display

    start = drawn = time.monotonic()
    latest = 0, ""

    def picture() -> dict[str, str]:
        done, note = latest
        text = f"{done:,}/{total:,} {timedelta(seconds=int(time.monotonic() - start))} {note}"
        bar = f'<progress value="{done}" max="{total}"></progress>'
        html = f'<div class="{_AS_TEXT}">{escape(title)} {bar} {escape(text)}</div>'
        return {"text/plain": f"{title} {text}", "text/html": html}

    def update(done: int, note: str) -> None:
        nonlocal latest, drawn
        latest = done, note
        if time.monotonic() - drawn >= 1 / _REFRESHES:
            drawn = time.monotonic()
            output.update(picture(), raw=True)

    output = display(picture(), raw=True, display_id=True)
    try:
        yield update
    finally:
        output.update(picture(), raw=True)
