"""A command's `sitecustomize`: it has the stand-in set up as soon as a library is imported.

Every Python that the command starts runs this, so it imports next to nothing until then.
`harness/_substitute.py` puts it beside the copies that it names.
"""

from __future__ import annotations

import json
import sys
from functools import partial
from importlib import import_module, machinery, util
from pathlib import Path
from types import ModuleType

_HERE = Path(__file__).resolve().parent


def _set_up(library: ModuleType) -> None:
    orders = json.loads((_HERE / "orders.json").read_text())
    make = partial(import_module("deferred_worlds").world, orders["setup"])
    import_module("deferred_stand_in").stand_in(library, make, orders["any_id"], orders["notes"])


def _run_the_users_own() -> None:
    """Python takes only the first `sitecustomize` on its path, and that is this one."""
    rest = [each for each in sys.path if Path(each).resolve() != _HERE]
    spec = machinery.PathFinder.find_spec("sitecustomize", rest)
    if spec and spec.loader:
        sys.modules["sitecustomize"] = module = util.module_from_spec(spec)
        spec.loader.exec_module(module)


if __name__ == "sitecustomize":
    for _name in ("gymnasium", "gym"):
        import_module("deferred_on_import").on_import(_name, _set_up)
    _run_the_users_own()
