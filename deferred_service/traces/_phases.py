"""The phase of each of a log's slots: by the clock, or by the level of demand."""

import warnings
from contextlib import suppress
from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike

from deferred_service.model import Array, Floats, Ints, Scenario, arrays_of, nearest_types
from deferred_service.traces._log import Log, LogError, demand_of, slot_starts

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
CYCLES = {"day": _DAY, "week": 7 * _DAY, "weekdays": 7 * _DAY}
# Recorded days from which "auto" takes a cycle, so that each phase is fitted to enough slots. With
# departures the fit serves as a forecast, which needs only means, and so fewer days.
_ENOUGH_DAYS = {"week": 182, "day": 14}
_ENOUGH_FOR_MEANS = {"week": 182, "weekdays": 14, "day": 3}
_WINDOW = 6  # slots in a level: it averages most noise away, and follows a change within three
_LEVELS = 16  # at most: as many as a fit has sizes by default
_ROUNDS = 20  # of Lloyd's algorithm, which changes little after that


def usual_phases(log: Log | ArrayLike, recorded: Array) -> str:
    """Return the kind of phases that "auto" stands for."""
    if isinstance(log, Log) and log.start is not None:
        for kind, days in (_ENOUGH_FOR_MEANS if log.departure else _ENOUGH_DAYS).items():
            if recorded.sum() >= days * (_DAY / log.slot):
                with suppress(LogError):  # its slots do not make up this cycle
                    clock_phases(log, kind, recorded)
                    return kind
    return "one"


def clock_phases(log: Log | ArrayLike, kind: str, recorded: Array) -> tuple[Ints, Floats]:
    """Return each recorded slot's phase in a cycle, and the transition matrix."""
    if kind == "one":
        return np.zeros(recorded.sum(), np.intp), np.ones((1, 1))
    cycle = "day" if kind == "day" else "week"
    if not isinstance(log, Log) or log.start is None or not (count := _phase_count(log.slot, kind)):
        divided = "week" if kind == "week" else "day"
        problem = f"it needs a log with times, in slots that divide an hour or a {divided}"
    else:
        phase = _clock_phase(log, kind, len(recorded))[recorded]
        if np.bincount(phase, minlength=count).all():
            # With several slots to a phase, the chain moves on after that many on average.
            return phase, _cycle(count, min(1, log.slot / _HOUR))
        problem = f"the log does not cover a whole {cycle}"
    raise LogError(f"cannot fit phases={kind!r}: {problem}")


def phase_pools(kind: str, count: int) -> Ints:
    """Give the same number to phases that are fitted together, as those of the working days."""
    if kind != "weekdays":
        return np.arange(count)
    day, hour = np.divmod(np.arange(count), count // 7)
    return np.where(day < 5, hour, hour + count // 7)


def _cycle(count: int, move: float) -> Floats:
    return (1 - move) * np.eye(count) + move * np.roll(np.eye(count), 1, axis=1)


def _phase_count(slot: timedelta, kind: str) -> int:
    """Return the number of phases in a cycle, or 0 if such slots do not make up several."""
    count, rest = divmod(CYCLES[kind], max(slot, _HOUR))
    straddles_hours = slot < _HOUR and _HOUR % slot
    straddles_days = kind == "weekdays" and count % 7
    return 0 if rest or straddles_hours or straddles_days or count < 2 else count


def _clock_phase(log: Log, kind: str, slots: int) -> Ints:
    local = slot_starts(log, slots).tz_localize(None).to_numpy()
    since_a_monday = local - np.datetime64("1970-01-05")
    phases_since = since_a_monday // np.timedelta64(max(log.slot, _HOUR))
    return np.asarray(phases_since % _phase_count(log.slot, kind))


def _level(demand: Floats) -> Floats:
    """Return the mean of each slot's demand and of those just before it. It never looks ahead."""
    sums = np.convolve(demand, np.ones(_WINDOW))[: len(demand)]
    return np.asarray(sums / np.minimum(np.arange(1, len(demand) + 1), _WINDOW))


def _nearest(values: Floats, rising: Floats) -> Ints:
    return ((rising[1:] + rising[:-1]) / 2).searchsorted(values)


def level_phases(demand: Floats, recorded: Array) -> Ints:
    """Group the recorded slots so that each one's level is nearest to its group's mean demand.

    So the scenario alone tells the phases of other demand, by `phases_of`.
    """
    level, demand = _level(demand)[recorded], demand[recorded]
    means = np.quantile(level, (np.arange(_LEVELS) + 0.5) / _LEVELS)
    for _ in range(_ROUNDS):
        phase = np.unique(_nearest(level, np.unique(means)), return_inverse=True)[1]
        means = np.bincount(phase, demand) / np.bincount(phase)
    return np.asarray(np.unique(means, return_inverse=True)[1][phase])


def counted_moves(phase: Ints) -> Floats:
    """Return the transition matrix of a path. Its end leads to its start, so no phase is a trap."""
    count = phase.max() + 1
    moves = np.bincount(phase * count + np.roll(phase, -1), minlength=count**2).reshape(count, -1)
    return np.asarray(moves / moves.sum(axis=1, keepdims=True))


def phases_of(log: Log | ArrayLike, scenario: Scenario, after: int = 1) -> Ints:
    """Return the scenario's phase in each slot, and in some `after` the last.

    A log's clock gives it, or else the demand up to that slot. Demand without a clock starts at
    the beginning of a cycle.
    """
    arrays, demand = arrays_of(scenario), np.append(demand_of(log), np.zeros(after))
    count, move = arrays.phases, scenario.transition[-1][0]
    if count == 1:
        return np.zeros(len(demand), np.intp)
    cyclic = np.allclose(scenario.transition, _cycle(count, move))
    if isinstance(log, Log) and log.start is not None and cyclic:
        for kind in CYCLES:
            if _phase_count(log.slot, kind) == count and np.isclose(move, min(1, log.slot / _HOUR)):
                return _clock_phase(log, kind, len(demand))
    elif cyclic:
        warnings.warn(
            f"the demand has no clock, so it is taken to start in phase 0 of {count}; "
            "to be sure of its phases, give a log with times, or phase=[...]",
            stacklevel=2,
        )
        return np.arange(len(demand)) // round(1 / move) % count
    brings, means = np.column_stack([arrays.idle, arrays.p]) > 0, arrays.p @ arrays.psi
    if (brings.sum(axis=0) <= 1).all() and (brings.sum(axis=1) == 1).all():  # a phase a size
        owner = brings.argmax(axis=0)
        if not brings[:, 0].any():  # the fit had no idle slot, so one counts as the least demand
            owner[0] = means.argmin()
        return np.asarray(owner[nearest_types(demand, scenario.psi)])
    # With two phases, rising means are too likely by chance to show that these are levels.
    if not cyclic and count > 2 and (np.diff(means) > 0).all():
        return _nearest(_level(demand), means)
    raise ValueError(
        f"cannot tell each slot's phase: the scenario's {count} phases are not a day or a week in "
        "this log's slots, nor levels of demand; fit it with the same slot, or give the "
        "environment each slot's phase as phase=[...]"
    )
