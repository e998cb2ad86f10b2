"""Shape the API reference, which autodoc makes from docstrings."""

import dataclasses
from typing import Any

# Users get these from a call, as they do every dataclass but `Scenario`.
HANDED_OUT = {"Agent", "Env", "LogError", "NumericalError", "Task"}


def is_handed_out(value: Any) -> bool:
    if not isinstance(value, type):
        return False
    is_result = dataclasses.is_dataclass(value) and value.__name__ != "Scenario"
    return is_result or value.__name__ in HANDED_OUT


def hide_constructor(app: Any, kind: str, name: str, value: Any, *_: Any) -> Any:
    """The arguments of a class that users do not construct are private."""
    return ("", None) if kind == "class" and is_handed_out(value) else None


def skip_foreign(app: Any, kind: str, name: str, value: Any, *_: Any) -> bool | None:
    """Leave out what a class inherits from another library, which has a manual of its own."""
    if kind == "module":
        return None
    function = getattr(value, "fget", getattr(value, "func", value))  # of a property, cached or not
    module = getattr(function, "__module__", None) or ""
    return None if module.startswith("deferred_service") else True


def setup(app: Any) -> dict[str, Any]:
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-skip-member", skip_foreign)
    return {"parallel_read_safe": True}
