"""From a run's records to the typical action in each room, and to the length of its warm-up."""

import numpy as np

from deferred_service.doctor.probes import GaugedProbe, Medians
from deferred_service.model import Array

FEWEST = 16  # actions in a room, a side and a window: their median errs by a third of their noise
BLOCK = 100  # actions that tell random play from a policy
_LONGEST_WARM_UP = 30_000  # steps of random play that are waited out; 25,000 is a common default
# Discrete actions read ±1 from this mean on, which is a preference of 70 to 30, or from as many
# standard errors if that is more. A zone begins at half of it.
_CLEAR_MEAN, _CLEAR_ERRORS = 0.4, 6


def medians(records: Array, probe: type[GaugedProbe], fewest: int = FEWEST) -> Medians:
    """Return the typical actions in each room that is read, or nothing if one has too few."""
    found = {}
    for room in (*probe.read_in, "control") if probe.controlled else probe.read_in:
        there = records[records["room"] == probe.rooms.index(room)]
        sides = [there["action"][there["side"] == side] for side in probe.sides]
        if min(map(len, sides)) < fewest:
            return {}
        found[room] = np.array([_typical(each, is_discrete(records)) for each in sides], float)
    return found


def copies_at_once(records: Array) -> int:
    """Return how many copies play both before and after the last quarter begins, or 1."""
    before, after = np.split(records["copy"], [len(records) * 3 // 4])
    return max(len(np.intersect1d(before, after)), 1)


def is_discrete(records: Array) -> bool:
    return bool(records["discrete"][:1].any())


def _typical(actions: Array, discrete: bool) -> Array:
    """Return the median, or how clearly one of two actions is preferred despite exploration."""
    if not discrete:
        return np.asarray(np.median(actions, axis=0))
    clear = max(_CLEAR_MEAN, _CLEAR_ERRORS / np.sqrt(len(actions)))
    return np.asarray(np.clip(actions.mean(axis=0) / clear, -1, 1))


def warm_up(records: Array, probe: type[GaugedProbe]) -> int:
    """Return the steps of random play at the start, as in off-policy learners.

    It ends where blocks of random actions lead by the most. Such actions look random as they are,
    unlike a constant one, and times the side too, unlike learned ones.
    """
    early = records[:_LONGEST_WARM_UP]
    rooms = ("control",) if probe.controlled else probe.alike or probe.read_in
    steps = np.flatnonzero(np.isin(early["room"], [probe.rooms.index(each) for each in rooms]))
    if not (count := len(steps) // BLOCK):
        return 0
    blocks = early[steps[: count * BLOCK]].reshape(count, BLOCK)
    mirrored = blocks["action"][..., 0] / (1 if is_discrete(early) else 2 * probe.reach)
    looks_random = _has_no_preference if is_discrete(early) else _is_uniform
    random = looks_random(mirrored) & looks_random(mirrored * blocks["side"])
    leading = int(np.argmax(np.r_[0, np.where(random, 1, -1).cumsum()]))
    return int(steps[leading * BLOCK - 1]) + 1 if leading else 0


def _is_uniform(blocks: Array) -> Array:
    """Uniform actions in a box of width 1 have a median of 0, and quartiles 0.5 apart."""
    lower, middle, upper = np.quantile(blocks, (0.25, 0.5, 0.75), axis=1)
    return np.asarray((upper - lower > 0.38) & (np.abs(middle) < 0.15))


def _has_no_preference(blocks: Array) -> Array:
    return np.asarray(np.abs(blocks.mean(axis=1)) < _CLEAR_MEAN / 2)
