"""Imports by name: optional extras, and users' own `module:function`."""

import importlib
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_borrowed: list[str] = []


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> None:
    """Raise a one-line error that names the extra, if `module` is not installed."""
    try:
        importlib.import_module(module)
    except ImportError:
        raise MissingExtraError(
            f"{module} is not installed; it comes with deferred-service[{extra}] "
            f"(in the checkout: pip install '.[{extra}]')"
        ) from None


def look_in(folder: Path) -> None:
    """Let imports find a user's modules in `folder`, until the enclosing `borrowed_path` ends."""
    if (entry := str(folder)) not in sys.path:
        sys.path.insert(0, entry)
        _borrowed.append(entry)


@contextmanager
def borrowed_path() -> Iterator[None]:
    """Afterwards, take off `sys.path` what `look_in` put there, and only that.

    It spans a whole command or job, since a user's function may import its neighbours as it runs.
    """
    before = len(_borrowed)
    try:
        yield
    finally:
        while len(_borrowed) > before:
            with suppress(ValueError):  # the user's code has removed it
                sys.path.remove(_borrowed.pop())


def import_object(name: str) -> Any:
    """Import `module:attribute`, looking in the current folder too."""
    module, _, attribute = name.partition(":")
    if not all(part.isidentifier() for part in [*module.split("."), *attribute.split(".")]):
        raise ValueError(f"{name!r} is not of the form module:function")
    look_in(Path.cwd())
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:  # importing runs the user's code, which can raise anything
        raise ValueError(f"cannot import {name!r}: {type(error).__name__}: {error}") from error
