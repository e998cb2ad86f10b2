"""A scenario fitted to a log, and the phase of each of a log's slots."""

import warnings
from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import choice, integer
from deferred_service.model import MAX_SIZES, SIZE_RANGE, Floats, Ints, Scenario
from deferred_service.traces._log import Log, LogError, demand_of, slot_starts

_HOUR = timedelta(hours=1)
_CYCLES = {"day": timedelta(days=1), "week": timedelta(weeks=1)}
_ENOUGH_CYCLES = {"week": 26, "day": 14}  # of recording, for "auto"


def fit_scenario(
    log: Log | ArrayLike, *, d: float = 1.0, sizes: int = 16, phases: str = "auto"
) -> Scenario:
    """Return the scenario whose demand is distributed as the log's, without its silences.

    The demands of slots are grouped by quantile into at most `sizes` sizes, each its group's mean.
    `phases` is `one`, `day` or `week`; the last two have a phase an hour, from midnight or Monday
    midnight, or a phase a slot if slots are longer. `auto` takes `week` from 26 recorded weeks on,
    and `day` from 14 recorded days on.
    """
    demand, sizes = demand_of(log), integer("sizes", sizes, 1, MAX_SIZES)
    choice("kind of phases", phases, ("auto", "one", *_CYCLES))
    recorded = np.ones(len(demand), bool)
    for start, stop in log.silences if isinstance(log, Log) else ():
        recorded[start:stop] = False
    arrived = demand >= SIZE_RANGE[0]
    if not arrived.any():
        raise LogError("there is no demand to fit: every slot is 0")
    phase, transition = _phases(log, phases, recorded)
    amounts = demand[arrived]
    edges = np.unique(amounts)
    if len(edges) > sizes:
        edges = np.quantile(amounts, np.arange(1, sizes + 1) / sizes, method="inverted_cdf")
    tops, group = np.unique(edges[edges.searchsorted(amounts)], return_inverse=True)
    psi = tops - np.bincount(group, tops[group] - amounts) / np.bincount(group)
    count = len(transition)
    arrivals = np.bincount(phase[arrived] * len(psi) + group, minlength=count * len(psi))
    p = arrivals.reshape(count, -1) / np.bincount(phase[recorded])[:, None]
    return Scenario(psi=psi, p=p, d=d, transition=transition)


def _phases(log: Log | ArrayLike, kind: str, recorded: ArrayLike) -> tuple[Ints, Floats]:
    recorded = np.asarray(recorded)
    for cycle in _ENOUGH_CYCLES if kind == "auto" else [kind] if kind in _CYCLES else []:
        if not isinstance(log, Log) or log.start is None or not (count := _count(log.slot, cycle)):
            problem = f"it needs a log with times, in slots that divide an hour or a {cycle}"
        elif kind == "auto" and recorded.sum() < _ENOUGH_CYCLES[cycle] * (
            _CYCLES[cycle] / log.slot
        ):
            continue
        else:
            phase = _clock_phase(log, cycle, len(recorded))
            if np.bincount(phase[recorded], minlength=count).all():
                # With several slots to a phase, the chain moves on after that many on average.
                move, stay = min(1, log.slot / _HOUR), np.eye(count)
                return phase, (1 - move) * stay + move * np.roll(stay, 1, axis=1)
            problem = f"the log does not cover a whole {cycle}"
        if kind != "auto":
            raise LogError(f"cannot fit phases={kind!r}: {problem}")
    return np.zeros(len(recorded), np.intp), np.ones((1, 1))


def _count(slot: timedelta, cycle: str) -> int:
    """Return the number of phases in a cycle, or 0 if such slots do not make up several."""
    count, rest = divmod(_CYCLES[cycle], max(slot, _HOUR))
    return 0 if rest or count < 2 or (slot < _HOUR and _HOUR % slot) else count


def _clock_phase(log: Log, cycle: str, slots: int) -> Ints:
    since_a_monday = slot_starts(log, slots).tz_localize(None).to_numpy() - np.datetime64(
        "1970-01-05"
    )
    phase: Ints = since_a_monday // np.timedelta64(max(log.slot, _HOUR)) % _count(log.slot, cycle)
    return phase


def phases_of(log: Log | ArrayLike, scenario: Scenario) -> Ints:
    """Return the scenario's phase in each slot, and in the one after the last.

    A log's clock gives it. Demand without a clock starts at the beginning of the cycle.
    """
    transition, slots = np.array(scenario.transition), len(demand_of(log)) + 1
    count, move = len(transition), transition[-1, 0]
    if count == 1:
        return np.zeros(slots, np.intp)
    if np.allclose(
        transition, (1 - move) * np.eye(count) + move * np.roll(np.eye(count), 1, axis=1)
    ):
        if not isinstance(log, Log) or log.start is None:
            warnings.warn(
                f"the demand has no clock, so it is taken to start in phase 0 of {count}; "
                "to be sure of its phases, give a log with times, or phase=[...]",
                stacklevel=2,
            )
            return np.arange(slots) // round(1 / float(move)) % count
        for cycle in _CYCLES:
            if _count(log.slot, cycle) == count and np.isclose(move, min(1, log.slot / _HOUR)):
                return _clock_phase(log, cycle, slots)
    raise ValueError(
        f"the scenario's {count} phases are not a day or a week in this log's slots; fit it with "
        "the same slot, or give the environment each slot's phase as phase=[...]"
    )
