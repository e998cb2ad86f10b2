"""How much a replay's saving varies from day to day.

With `b_i` the baseline's cost on day `i` and `g_i` what a policy saves of it, the saving is the
ratio `r = Σg / Σb`. Taking the `n` days as independent, its standard error is

    √(n / (n − 1) · Σ(g_i − r·b_i)²) / Σb

and the interval is Student's.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from deferred_service.model import Ints
from deferred_service.replay._backtest import Backtest
from deferred_service.traces import slot_costs

_FEWEST_DAYS = 5  # with fewer, their spread is itself a guess
_STRETCHES = 10  # in place of days, each of two slots at least
_LONGEST_SLOT = timedelta(hours=12)  # so that most of what a day defers is served in it


@dataclass(frozen=True, eq=False)
class Periods:
    of_slot: Ints  # each replayed slot's day or stretch
    count: int  # of those with demand
    kind: str

    def __str__(self) -> str:
        return f"{self.count:,} {self.kind}"


def _first_hour(test: Backtest, hours: Ints) -> int:
    """Days start at midnight; with stays, which would tie them together, at the quietest hour."""
    if not test.log.departure:
        return 0
    loads, present = test.schedules["even"].served[: len(hours)], np.unique(hours)
    return int(present[np.argmin([loads[hours == hour].mean() for hour in present])])


def periods_of(test: Backtest) -> Periods | None:
    """Cut the replayed part into days, or else into equal stretches; None if it is too short."""
    rest = test.held_out
    slots = np.arange(len(rest.demand))
    if rest.time and rest.slot <= _LONGEST_SLOT:
        days = slots * (rest.slot / timedelta(days=1)) // 1
        if rest.start is not None:
            local = rest.times.tz_localize(None).to_numpy().astype("M8[h]").astype(np.int64)
            days = (local - _first_hour(test, local % 24)) // 24
        if (count := len(np.unique(days[rest.demand > 0]))) >= _FEWEST_DAYS:
            return Periods((days - days.min()).astype(np.intp), count, "days")
    stretches = slots * _STRETCHES // len(slots)
    count = len(np.unique(stretches[rest.demand > 0]))
    enough = len(slots) >= 2 * _STRETCHES and count >= _FEWEST_DAYS
    return Periods(stretches, count, "equal stretches") if enough else None


def saving_interval(test: Backtest, name: str) -> tuple[float, float] | None:
    """Return the 95 % interval of `test.saving(name)`; None if the replay is too short for one."""
    from scipy.special import stdtrit

    if (periods := periods_of(test)) is None or (saving := test.saving(name)) is None:
        return None
    base, own = (slot_costs(test.schedules[each]) for each in (test.baseline, name))
    # A slot counts with the latest demand, so a day without any is no day, and nor is the drain.
    latest = np.maximum.accumulate(np.where(test.held_out.demand > 0, periods.of_slot, 0))
    period, count = np.pad(latest, (0, len(base) - len(latest)), "edge"), periods.count
    residuals = np.bincount(period, base - own - saving * base) / base.sum()
    half = float(stdtrit(count - 1, 0.975) * np.sqrt(count / (count - 1) * residuals @ residuals))
    return saving - half, saving + half
