"""Self-contained HTML pages. Everything put into a template is escaped."""

from pathlib import Path

import jinja2

from deferred_service._support import write_atomic
from deferred_service._version import __version__


def write_page(path: Path, template: str, **values: object) -> None:
    write_atomic(path, page_text(template, **values))


def page_text(template: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("deferred_service.reports.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(version=__version__, **values)
