"""Fit on the first part of a log, and replay the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deferred_service._support import warn_all
from deferred_service.baselines import BASELINES, NashPolicy, OptimalPolicy, note_on
from deferred_service.envs import prepare
from deferred_service.experiments._policies import find_policy
from deferred_service.model import (
    ActionTable,
    FlatState,
    Ints,
    PolicyLike,
    Scenario,
    arrays_of,
    ask,
    clipping_doubts,
    is_clipped,
    one_wait,
    require_one_slot,
)
from deferred_service.solver import solve
from deferred_service.traces import (
    Log,
    Schedule,
    clairvoyant,
    fit_scenario,
    has_rows,
    phases_of,
    schedule_of,
)

_SWEEPS = 80
_BATCH = 16_384
_WEIGHTS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)


@dataclass(frozen=True, eq=False)
class Backtest:
    log: Log
    fitted_on: Log
    held_out: Log
    scenario: Scenario
    schedules: dict[str, Schedule]
    notes: dict[str, str]
    trade_off: dict[float, Schedule]  # the fitted optimum for several values of d

    @property
    def silences(self) -> list[tuple[int, int]]:
        """Those that the fit left out, judged by its part alone, and those that begin later."""
        cut = len(self.fitted_on.demand)
        return self.fitted_on.silences + [each for each in self.log.silences if each[0] >= cut]

    @property
    def remarks(self) -> list[str]:
        """The reader's notes, and a caution if one part has under a tenth of its due of rows."""
        remarks, whole = list(self.log.notes), has_rows(self.log)
        for name, part in (
            ("fitted", has_rows(self.fitted_on)),
            ("replayed", has_rows(self.held_out)),
        ):
            if part.mean() < whole.mean() / 10:
                remarks.append(
                    f"caution: the {name} part has only {part.sum():,} of the {whole.sum():,} "
                    "slots with rows, so the results say little. Is a date mistyped?"
                )
        return remarks

    def share(self, name: str) -> float | None:
        """Return the part of the clairvoyant's saving that a policy gets, if there is any."""
        never, least = self.schedules["never"].cost, self.schedules["clairvoyant"].cost
        return (
            (never - self.schedules[name].cost) / (never - least)
            if never - least > 1e-9 * never
            else None
        )


def backtest(
    log: Log, d: float, fit_share: float, sizes: int, phases: str, agents: Sequence[str]
) -> Backtest:
    first, rest = log.split(fit_share)
    scenario = fit_scenario(first, d=d, sizes=sizes, phases=phases)
    nash = NashPolicy(scenario)
    schedules = {
        "never": schedule_of(rest.demand, np.zeros_like(rest.demand), d),
        "optimal": replay(OptimalPolicy(scenario), scenario, rest, d),
        "nash": replay(nash, scenario, rest, d),
    }
    notes = {"nash": note_on(nash), "clairvoyant": "a bound: it knows the future"}
    for name in agents:
        label = f"agent {name}" if name in (*BASELINES, "clairvoyant", "demand") else name
        policy, own = find_policy(name, {}, default=scenario)
        schedules[label] = replay(policy, own, rest, d)
        notes[label] = "" if own == scenario else "trained on another scenario"
    schedules["clairvoyant"] = clairvoyant(rest, d=d)
    trade_off = {d: schedules["optimal"]}
    for weight in set(_WEIGHTS) - {d}:
        policy = solve(replace(scenario, d=weight), tolerance=1e-5).policy
        trade_off[weight] = replay(policy, scenario, rest, weight)
    return Backtest(log, first, rest, scenario, schedules, notes, dict(sorted(trade_off.items())))


def replay(policy: PolicyLike, scenario: Scenario, log: Log, d: float) -> Schedule:
    """Return what `DeferredServiceTrace-v0` would serve, without asking slot by slot.

    All slots are asked at once, and then again wherever the slot before has changed its answer.
    Most policies forget within a few dozen slots; what is left after that is played in order.
    """
    arrays = arrays_of(require_one_slot(scenario, "replaying a log"))
    doubts = prepare(policy, scenario)
    ActionTable(policy, arrays, arrays.p > 0)  # refuses memory and noise, which this cannot play
    demand, phase = log.demand, phases_of(log, scenario)
    action, pending = np.zeros_like(demand), np.zeros(len(demand) + 1)

    def answer(slots: Ints) -> Ints:
        """Return the following slots whose pending demand has changed."""
        seen = arrays.layout.observe(FlatState(pending[slots], demand[slots], phase[slots]))
        action[slots] = one_wait(ask(policy, arrays.layout, seen)[0])
        deferred = (action[slots].clip(0, 1) * demand[slots]).astype(np.float32)  # as it is seen
        before, pending[slots + 1] = pending[slots + 1], deferred
        changed: Ints = slots[before != pending[slots + 1]] + 1
        return changed

    arrivals = stale = np.flatnonzero(demand)
    for _ in range(_SWEEPS):
        changed = [
            answer(part) for part in np.split(stale, range(_BATCH, len(stale), _BATCH)) if len(part)
        ]
        stale = np.intersect1d(np.concatenate([stale[:0], *changed]), arrivals, assume_unique=True)
    if len(stale):
        for slot in arrivals[arrivals >= stale[0]]:
            answer(np.array([slot]))
    warn_all(doubts + clipping_doubts(is_clipped(action).sum() / max(len(arrivals), 1)))
    return schedule_of(demand, action.clip(0, 1), d)
