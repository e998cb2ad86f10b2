"""Self-contained HTML pages, and their tables. Everything put into a template is escaped."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from deferred_service._version import __version__
from deferred_service.pages._tables import Table

_WORDS = ("scenario", "learner", "policy", "note")  # the other columns hold numbers


def table_of(rows: Sequence[Mapping[str, str]], caption: str = "") -> Table:
    """Return a table of rows that each have their cells by title."""
    align = "".join("l" if title in _WORDS else "r" for title in rows[0])
    return Table(list(rows[0]), [list(row.values()) for row in rows], align, caption)


def page_text(template: Path, **values: object) -> str:
    """Fill a job's template, which extends page.html."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("deferred_service.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.from_string(template.read_text("utf-8")).render(
        version=__version__, **values
    )
