"""A progress bar, on standard error or in a notebook's cell."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from deferred_service._support._notebook import html_bar

Update = Callable[[int, str], None]
_REFRESHES = 4  # a second: enough to look alive, and too few to slow training or flood a notebook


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
        return {"text/plain": f"{title} {text}", "text/html": html_bar(title, done, total, text)}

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
