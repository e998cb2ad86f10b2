"""The names that the API reference must show."""

import importlib
import re

from tests.support import ROOT

MODULES = sorted(
    name
    for page in (ROOT / "docs/api").glob("*.md")
    for name in re.findall(r"^\.\. automodule:: (.+)", page.read_text(), re.M)
)


def public_names():
    """Return each public object by its dotted name."""
    modules = map(importlib.import_module, MODULES)
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
