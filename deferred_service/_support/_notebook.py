"""The HTML that a notebook shows for a result, through its `_repr_html_`. All text stays text."""

from collections.abc import Iterable, Sequence
from html import escape

# These classes keep a notebook from reading what lies between two dollar signs as mathematics.
_AS_TEXT = "tex2jax_ignore mathjax_ignore"


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]], *notes: str) -> str:
    """Return a table, with a paragraph below it for each note that is not empty."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    table = f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
    below = [f'<p style="white-space: pre-wrap">{escape(note)}</p>' for note in notes if note]
    return f'<div class="{_AS_TEXT}">{table}{"".join(below)}</div>'


def html_bar(title: str, done: int, total: int, text: str) -> str:
    bar = f'<progress value="{done}" max="{total}"></progress>'
    return f'<div class="{_AS_TEXT}">{escape(title)} {bar} {escape(text)}</div>'
