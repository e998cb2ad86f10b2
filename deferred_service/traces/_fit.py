"""A scenario fitted to a log."""

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import choice, integer
from deferred_service.model import MAX_SIZES, SIZE_RANGE, Array, Floats, Ints, Scenario
from deferred_service.traces._log import Log, LogError, demand_of, recorded_slots
from deferred_service.traces._phases import (
    CYCLES,
    clock_phases,
    counted_moves,
    level_phases,
    phase_pools,
    usual_phases,
)

LEVELS = ("latest", "level")  # the kinds of phases that follow the demand


def fit_scenario(
    log: Log | ArrayLike, *, d: float = 1.0, sizes: int = 16, phases: str = "auto"
) -> Scenario:
    """Fit a scenario whose demand has the same distribution as a log's.

    All demand in a slot counts as one request. The log's `silences` are left out of the fit.

    If the log has departures, every size gets every wait from 0 to the log's `max_wait`. The fit
    then keeps the log's mean work for each phase and wait exactly.

    Args:
        log: A `Log`, or the amount that arrives in each slot.
        d: The weight of the waiting cost in the scenario.
        sizes: The largest number of request sizes. The demands of slots are grouped by quantile.
        phases: What the phase tells a policy.

            - `"one"`: nothing, as there is a single phase.
            - `"day"` or `"week"`: the hour since midnight, or since the start of Monday. If slots
              are longer than an hour, each has its own phase.
            - `"weekdays"`: as `"week"`, but the five working days share one fit, and so do
              Saturday and Sunday.
            - `"latest"`: the size of the slot's own demand.
            - `"level"`: the mean demand of the last six slots, in up to 16 levels. This and
              `"latest"` suit smooth demand, and are not available with departures.
            - `"auto"`: `"week"` if 26 weeks are recorded, else `"day"` if 14 days are, and else
              `"one"`. With departures, it takes `"week"` from 26 weeks on, `"weekdays"` from 14
              days on, and `"day"` from 3 days on.

    Returns:
        The fitted `Scenario`.

    Raises:
        LogError: If there is no demand, or the log cannot have such phases.

    Example:
        >>> from deferred_service.traces import fit_scenario
        >>> scenario = fit_scenario([2, 0, 2, 5])
        >>> scenario.psi, scenario.p
        ((2.0, 5.0), ((0.5, 0.25),))
    """
    sizes = integer("sizes", sizes, 1, MAX_SIZES)
    choice("kind of phases", phases, ("auto", "one", *CYCLES, *LEVELS))
    recorded = recorded_slots(log)
    kind = usual_phases(log, recorded) if phases == "auto" else phases
    return fit_slots(log, recorded, d, sizes, kind)


def fit_slots(log: Log | ArrayLike, used: Array, d: float, sizes: int, kind: str) -> Scenario:
    """`fit_scenario` on the slots that are `used`, and no others."""
    demand = demand_of(log)[used]
    arrived = demand >= SIZE_RANGE[0]
    if not arrived.any():
        raise LogError("there is no demand to fit: every slot is 0")
    if isinstance(log, Log) and log.departure:
        if kind in LEVELS:
            raise LogError(f"phases={kind!r} is for logs without departures")
        phase, transition = clock_phases(log, kind, used)
        pools = phase_pools(kind, len(transition))
        psi, p, waits = _requests_with_waits(log.work[used], pools[phase], sizes)
        return Scenario(psi=psi, p=p[pools], d=d, transition=transition, max_wait=waits)
    psi, group = _size_groups(demand[arrived], sizes)
    if kind in LEVELS:
        phase = np.zeros(len(demand), np.intp)
        phase[arrived] = group if arrived.all() else group + 1  # idle slots then have phase 0
        if kind == "level":
            phase = _as_ranked(level_phases(demand_of(log), used), psi[group], arrived)
        transition = counted_moves(phase)
    else:
        phase, transition = clock_phases(log, kind, used)
    pools = phase_pools(kind, len(transition))
    pool, count = pools[phase], pools.max() + 1
    arrivals = np.bincount(pool[arrived] * len(psi) + group, minlength=count * len(psi))
    p = arrivals.reshape(count, -1) / np.bincount(pool)[:, None]
    return Scenario(psi=psi, p=p[pools], d=d, transition=transition)


def _size_groups(amounts: Floats, sizes: int) -> tuple[Floats, Ints]:
    edges = np.unique(amounts)
    if len(edges) > sizes:
        edges = np.quantile(amounts, np.arange(1, sizes + 1) / sizes, method="inverted_cdf")
    tops, group = np.unique(edges[edges.searchsorted(amounts)], return_inverse=True)
    return tops - np.bincount(group, tops[group] - amounts) / np.bincount(group), group


def _as_ranked(phase: Ints, sizes: Floats, arrived: Array) -> Ints:
    """Number levels by their mean size, which `phases_of` needs to rise. Equal ones merge."""
    means = np.bincount(phase[arrived], sizes, phase.max() + 1) / np.bincount(phase)
    rank = np.unique((means / means.max()).round(9), return_inverse=True)[1]
    if rank.max() < 2:
        raise LogError("cannot fit phases='level': the demand has fewer than three levels")
    return np.asarray(rank[phase])


def _requests_with_waits(work: Floats, phase: Ints, sizes: int) -> tuple[Floats, Floats, Ints]:
    """Return `psi`, `p` and `max_wait` with the same mean work for each phase and wait.

    A slot with the total `w` counts as a request of one of the two sizes around `w`, with the
    probabilities that keep its mean. That has each wait with the wait's share of `w`.
    """
    slots, waits = np.bincount(phase), work.shape[1]
    arrived = work.sum(axis=1) >= SIZE_RANGE[0]
    work, phase = work[arrived], phase[arrived]
    total = work.sum(axis=1)
    grid = np.unique(total)
    if len(grid) > sizes:  # equal shares of the amount lie between them, and the last is the most
        steps = np.arange(1, sizes) / sizes
        inner = np.quantile(total, steps, weights=total, method="inverted_cdf")
        grid = np.unique([*inner, total.max()])
    ends = np.append(0.0, grid)  # size 0 is no request
    upper = ends.searchsorted(total)
    weight = (total - ends[upper - 1]) / np.diff(ends)[upper - 1]
    p = np.zeros((len(slots), len(ends), waits))
    for end, chance in (upper, weight), (upper - 1, 1 - weight):
        np.add.at(p, (phase, end), work * (chance / total)[:, None])
    p = (p[:, 1:].reshape(len(slots), -1) / slots[:, None]).clip(0, 1)
    return grid.repeat(waits), p, np.tile(np.arange(waits), len(grid))
