"""Signs that a log was read rightly but does not hold what the model takes it for."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from deferred_service.model import Array, Floats, Ints

_ENOUGH = 20  # rows or slots, for a pattern not to be chance


def cautions(index: Ints, amounts: Floats, present: Array, slot: timedelta) -> Iterator[str]:
    """Yield notes on the rows that were used, given each one's slot and amount."""
    filled = np.flatnonzero(present)
    if len(filled) >= _ENOUGH and (every := int(np.gcd.reduce(filled - filled[0]))) > 1:
        yield (
            f"caution: rows come only every {every * slot}, so shorter slots show idle time that "
            "may not be there, and overstate the saving"
        )
    direction = 1 if index[0] <= index[-1] else -1
    ordered = amounts[::direction]
    if (
        (ordered[1:] >= ordered[:-1]).all()
        and (ordered[1:] > ordered[:-1]).sum() >= _ENOUGH
        and np.diff(index[::direction]).min() >= 0
    ):
        yield (
            "caution: the amounts only rise. They are summed as demand; "
            "if they are a meter's readings, give their differences"
        )
