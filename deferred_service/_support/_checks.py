"""Checks of arguments. Each names the value and what is allowed."""

import difflib
import math
import numbers
import reprlib
import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress

import numpy as np


class NumericalError(RuntimeError):
    """A computation could not reach the accuracy that it promises.

    For example, `solve` raises it if it cannot bound the optimum to within its `tolerance`. It is a
    `RuntimeError`. Bad input raises `ValueError` instead.
    """


class Notice(UserWarning):
    """What a command did on a user's behalf. It prints these even where warnings are errors."""


def warn_all(texts: Iterable[str], stacklevel: int = 2) -> None:
    """Give a warning for each text. `stacklevel` counts from the caller, as for `warnings.warn`."""
    for text in texts:
        warnings.warn(text, stacklevel=stacklevel + 1)


def show(value: object) -> str:
    """Return a short, one-line spelling of a value, for a message."""
    spelling = reprlib.Repr()
    spelling.maxstring = spelling.maxother = 80
    if isinstance(value, np.ndarray):  # it may be huge, and only its start is shown
        value = value[(slice(spelling.maxlist + 1),) * value.ndim]
    try:
        return " ".join(spelling.repr(getattr(value, "tolist", lambda: value)()).split())
    except ValueError:  # Python spells no integer of over 4,300 digits
        return "a number of thousands of digits"


def number(
    name: str, value: object, low: float = 0, high: float = math.inf, *, strict: bool = False
) -> float:
    """Return `value` as a finite float in [low, high], or in (low, high) if `strict`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError):  # an int beyond any float
            result = float(value) + 0.0  # turns -0.0 into 0.0
            inside = low < result < high if strict else low <= result <= high
            if inside and abs(result) < 1e300:  # a larger one overflows at its first use
                return result
    if high == math.inf:
        allowed = f"above {low:g}" if strict else f"of at least {low:g}"
    elif strict:
        allowed = f"strictly between {low:g} and {high:g}"
    else:
        allowed = f"from {low:g} to {high:g}"
    raise ValueError(f"{name} must be a finite number {allowed}, got {show(value)}")


def integer(name: str, value: object, low: int = 1, high: int | None = None) -> int:
    """Return `value` as an int in [low, high]."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        result = int(value)
        if result >= low and (high is None or result <= high):
            return result
    allowed = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
    raise ValueError(f"{name} must be a whole number {allowed}, got {show(value)}")


def require_memory(what: str, size: float) -> None:
    """Refuse `what` at once, unless the system grants `size` bytes. None of them is touched."""
    try:
        np.empty(int(size), np.uint8)
    except MemoryError:
        raise ValueError(
            f"{what} needs at least {size / 1e9:.1f} GB of memory, which this process cannot "
            "have; ask for less, or allow more memory"
        ) from None


def flag(name: str, value: object) -> bool:
    """Return `value` if it is true or false. The text "false" would count as true."""
    if isinstance(value, str) or value not in (True, False):
        raise ValueError(f"{name} must be true or false, got {show(value)}")
    return bool(value)


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    """Return `value` if it is one of `allowed`."""
    if isinstance(value, str) and value in allowed:
        return value
    near = difflib.get_close_matches(str(value), allowed, n=1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    raise ValueError(f"unknown {name} {show(value)}{hint}; allowed: {', '.join(allowed)}")


def known_keys(name: str, keys: Iterable[object], allowed: Collection[str]) -> None:
    """Refuse any key outside `allowed`."""
    for key in keys:
        choice(name, key, allowed)
