"""Reports of earlier releases, whose page does not list the files that were written with it."""

from pathlib import Path


def unedited_tables(page: Path) -> list[Path]:
    """Return the tables beside such a page that have not changed since it was written."""
    written = page.stat().st_mtime + 1  # the page was last; a copy takes a moment
    tables = (page.with_name(name) for name in ("table.csv", "table.md", "table.tex"))
    return [path for path in tables if path.exists() and path.stat().st_mtime <= written]
