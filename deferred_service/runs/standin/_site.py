"""A command's `sitecustomize`: it has the stand-in set up as soon as a library is imported.

Every Python that the command starts runs this, so it imports next to nothing until then.
`harness/_substitute.py` puts it beside the copies that it names.
"""

from __future__ import annotations

import json
import os
import sys
from contextlib import suppress
from functools import partial
from importlib import import_module, machinery, util
from pathlib import Path
from types import ModuleType
from typing import Any

_HERE = Path(__file__).resolve().parent
_LIBRARY = str(Path(os.__file__).parent)
FILES_RUN = "files-run"  # beside this file: their paths, with a zero byte after each


def _set_up(library: ModuleType) -> None:
    orders = json.loads((_HERE / "orders.json").read_text())
    make = partial(import_module("deferred_worlds").world, orders["setup"])
    import_module("deferred_stand_in").stand_in(library, make, orders["any_id"], orders["notes"])


def _note_file(event: str, arguments: tuple[Any, ...]) -> None:
    """Note each file that is run or imported, unless it is installed."""
    if event != "exec":
        return
    name = getattr(arguments[0], "co_filename", "")
    if name.endswith(".py") and not name.startswith(_LIBRARY) and "site-packages" not in name:
        with suppress(OSError), (_HERE / FILES_RUN).open("ab") as file:
            file.write(os.fsencode(Path(name).absolute()) + b"\0")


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
    sys.addaudithook(_note_file)
    _run_the_users_own()
