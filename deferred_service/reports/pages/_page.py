"""Self-contained HTML pages. Everything put into a template is escaped."""

from pathlib import Path

import jinja2

from deferred_service._support import write_atomic
from deferred_service._version import __version__


def write_page(path: Path, template: str, **values: object) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("deferred_service.reports.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    write_atomic(path, environment.get_template(template).render(version=__version__, **values))
