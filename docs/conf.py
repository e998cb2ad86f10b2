"""How Sphinx builds the manual. `make docs` runs it."""

import sys
from pathlib import Path
from typing import Any

from deferred_service import __version__

sys.path.append(str(Path(__file__).with_name("_extensions")))

project = html_title = "deferred-service"
release = __version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "commands",
    "reference",
]

myst_heading_anchors = 3  # pages link to each other's headings as they do on GitHub
myst_enable_extensions = ["deflist"]
highlight_language = "none"

# Each notebook runs in an empty folder, as a downloaded one does, and may not fail.
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600  # seconds for a cell: this only ends a build that hangs
nb_merge_streams = True

# Docstrings put code in single backticks, as Markdown does, and describe the types in words.
default_role = "code"
autodoc_default_options = {"members": True, "inherited-members": True, "member-order": "groupwise"}
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False


def notebooks_first(app: Any, environment: Any, pages: list[str]) -> None:
    """A notebook must have run before another page can offer it for download."""
    pages.sort(key=lambda page: not page.startswith("notebooks/"))


def setup(app: Any) -> None:
    app.connect("env-before-read-docs", notebooks_first)
