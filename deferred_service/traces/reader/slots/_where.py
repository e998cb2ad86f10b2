"""Choosing rows by the value in a column."""

import numpy as np

from deferred_service._support import show
from deferred_service.model import Array
from deferred_service.traces._log import LogError
from deferred_service.traces.reader.cells import text_of

_LISTED = 10  # values in a message, which is to stay one line


def matching(name: str, cells: Array, wanted: object, kept: Array) -> Array:
    """Return where a cell is `wanted`, or one in that list. Some row that is `kept` must be."""
    import pandas as pd

    choices = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]  # type: ignore[call-overload]
    keys = {_key(text_of(each)) for each in choices}
    codes, values = pd.factorize(cells)
    found: Array = np.array([_key(value) in keys for value in values])[codes]
    if not (found & kept).any():
        present = values[np.unique(codes[kept])]
        raise LogError(
            f"where selects no row: {name!r} is never {show(wanted)}, but "
            + ", ".join(map(show, present[:_LISTED]))
            + (", ..." if len(present) > _LISTED else "")
        )
    return found


def _key(text: str) -> str:
    """A column of whole numbers with a hole in it is saved as 1.0, 2.0, and so on."""
    return text.strip().removesuffix(".0")
