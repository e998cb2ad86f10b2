"""Fit on the first part of a log, replay the rest, and measure what each policy saves."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from deferred_service._support import student_mean
from deferred_service.baselines import BASELINES, NashPolicy, ReplanPolicy, note_on
from deferred_service.envs.stacks import parts_of
from deferred_service.model import Array, Ints, Scenario, arrays_of, example_observations
from deferred_service.policies import MemorylessPolicy, PolicyLike, ask, inner_policies
from deferred_service.replay._schedules import actions_on, replay_policy
from deferred_service.replay._validation import ChosenFit, choose_fit
from deferred_service.runs import find_policy
from deferred_service.solver import solve
from deferred_service.solver.waits import even_fractions
from deferred_service.traces import (
    Log,
    Schedule,
    clairvoyant,
    fit_scenario,
    phases_of,
    recorded_slots,
    schedule_of,
    schedule_with_waits,
    slot_costs,
    slot_starts,
    usual_phases,
)

# The values of d in the trade-off: from waiting that is nearly free to waiting that rarely pays.
_WEIGHTS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
_ROUNDING = 1e-9  # savings under this share of the cost are none
_FEWEST_DAYS = 5  # for an interval: with fewer, their spread is itself a guess
_STRETCHES = 10  # in place of days, each of two slots at least
_LONGEST_SLOT = timedelta(hours=12)  # so that most of what a day defers is served in it


@dataclass(frozen=True, eq=False)
class Periods:
    """The days or stretches of a replay that have demand. Their savings count as independent."""

    starts: Ints  # each one's first slot with demand
    kind: str

    def __str__(self) -> str:
        return f"{len(self.starts):,} {self.kind}"


@dataclass(frozen=True, eq=False)
class Backtest:
    """A log in two parts, the fit to the first, and what each policy serves on the second."""

    log: Log
    fitted_on: Log
    held_out: Log
    scenario: Scenario
    choice: ChosenFit
    schedules: dict[str, Schedule] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    # The fitted optimum for several values of d; empty unless it saves at the given one.
    trade_off: dict[float, Schedule] = field(default_factory=dict)

    @property
    def baseline(self) -> str:
        """The policy that savings are measured against."""
        return "even" if self.log.departure else "never"

    @property
    def fitted(self) -> str:
        """The policy that the fit gives."""
        return "replan" if self.log.departure else "optimal"

    @property
    def silences(self) -> list[tuple[int, int]]:
        """Those that the fit left out, judged by its part alone, and those that begin later."""
        cut = len(self.fitted_on.demand)
        return self.fitted_on.silences + [each for each in self.log.silences if each[0] >= cut]

    @property
    def replayed_slots(self) -> Any:
        """The replayed slots and those that drain: their times, or else their numbers."""
        count = len(self.schedules["never"].served)
        if self.held_out.start is None:
            return np.arange(count) + len(self.fitted_on.demand)
        return slot_starts(self.held_out, count)

    @property
    def loses(self) -> bool:
        return (self.saving(self.fitted) or 0) < 0

    def saving(self, name: str) -> float | None:
        """Return the part of the baseline's cost that a policy saves, if there is any cost."""
        base = self.schedules[self.baseline].cost
        if not base:
            return None
        saving = 1 - self.schedules[name].cost / base
        return saving if abs(saving) > _ROUNDING else 0.0

    def share(self, name: str) -> float | None:
        """Return the part of the clairvoyant's saving that a policy gets, if there is any."""
        base, least = self.schedules[self.baseline].cost, self.schedules["clairvoyant"].cost
        if base - least <= _ROUNDING * base:
            return None
        return (base - self.schedules[name].cost) / (base - least)

    def interval(self, name: str) -> tuple[float, float] | None:
        """Return Student's 95 % interval of `saving`; None if the replay is too short for one."""
        if self.periods is None or (saving := self.saving(name)) is None:
            return None
        # A slot counts with the latest demand, so an idle day is no day, and nor is the drain.
        base, own = (
            np.add.reduceat(slot_costs(self.schedules[each]), self.periods.starts)
            for each in (self.baseline, name)
        )
        margin = student_mean(base - own, base).margin
        return saving - margin, saving + margin

    @cached_property
    def periods(self) -> Periods | None:
        """The replayed part in days, or else in equal stretches; None if it is too short."""
        rest, cuts = self.held_out, {}
        slots, busy = len(rest.demand), np.flatnonzero(rest.demand)
        if rest.time and rest.slot <= _LONGEST_SLOT:
            cuts["days"] = self._days()[busy]
        if slots >= 2 * _STRETCHES:
            cuts["equal stretches"] = busy * _STRETCHES // slots
        for kind, period in cuts.items():
            starts = busy[np.unique(period, return_index=True)[1]]
            if len(starts) >= _FEWEST_DAYS:
                return Periods(starts, kind)
        return None

    def _days(self) -> Array:
        """Number the replayed slots by day.

        Days start at midnight; with stays, which would tie them together, at the quietest hour.
        """
        rest = self.held_out
        if rest.start is None:
            return np.arange(len(rest.demand)) * (rest.slot / timedelta(days=1)) // 1
        hours: Ints = rest.times.tz_localize(None).to_numpy().astype("M8[h]").astype(np.int64)
        if self.log.departure:
            loads = self.schedules["even"].served[: len(hours)]
            hours -= min(np.unique(hours % 24), key=lambda hour: loads[hours % 24 == hour].mean())
        return hours // 24


def backtest(
    log: Log, d: float, fit_share: float, sizes: int, phases: str, agents: Sequence[str]
) -> Backtest:
    """Fit the first `fit_share` of a log. Replay the baselines and `agents` on the rest."""
    first, rest = log.split(fit_share)
    usual = scenario = fit_scenario(first, d=d, sizes=sizes, phases=phases)
    choice = ChosenFit(phases)
    if phases == "auto":
        recorded = recorded_slots(first)
        choice = ChosenFit(usual_phases(first, recorded))
        if not log.departure:
            choice = choose_fit(first, recorded, d, sizes, choice.phases)
            scenario = fit_scenario(first, d=d, sizes=sizes, phases=choice.phases)
    test = Backtest(log, first, rest, scenario, choice)
    if log.departure:
        _add_planners(test)
    else:
        _add_one_slot_policies(test)
    for name in agents:
        taken = name in (*BASELINES, *test.schedules, "clairvoyant", "demand")
        _add_agent(test, f"agent {name}" if taken else name, *find_policy(name, {}, default=usual))
    test.schedules["clairvoyant"] = clairvoyant(rest, d=d)
    test.notes["clairvoyant"] = "a bound: it knows the future"
    if not log.departure and (test.saving("optimal") or 0) > 0:
        for weight in sorted({d, *_WEIGHTS}):
            if weight == d:
                test.trade_off[d] = test.schedules["optimal"]
            else:  # a point in a figure needs no more digits
                policy = solve(replace(scenario, d=weight), tolerance=1e-5).policy
                test.trade_off[weight] = _fitted_optimum(test, policy, weight)
    return test


def _fitted_optimum(test: Backtest, policy: PolicyLike, d: float) -> Schedule:
    rest, scenario = test.held_out, test.scenario
    actions = actions_on(policy, scenario, rest.demand, phases_of(rest, scenario))
    return schedule_of(rest.demand, test.choice.strength * actions.clip(0, 1), d)


def _add_one_slot_policies(test: Backtest) -> None:
    """Replay the policies for a log without departures, in which all work may wait one slot."""
    scenario, rest, d = test.scenario, test.held_out, test.scenario.d
    # Σ((1 − f)·w_t + f·w_(t−1))² + d·f²·Σw² is least at f = ½·ΣΔ² / (ΣΔ² + d·Σw²), with Δ the
    # steps of w from 0 and back to it.
    past, nash = test.fitted_on.demand, NashPolicy(scenario)
    steps = np.diff(past, prepend=0, append=0)
    fraction = float(steps @ steps / 2 / (steps @ steps + d * past @ past))
    test.schedules.update(
        never=schedule_of(rest.demand, np.zeros_like(rest.demand), d),
        constant=schedule_of(rest.demand, np.full_like(rest.demand, fraction), d),
        optimal=_fitted_optimum(test, solve(scenario).policy, d),
        nash=replay_policy(nash, scenario, rest, d),
    )
    test.notes.update(constant=_constant_note(fraction), nash=note_on(nash))
    if not test.choice.strength:
        test.notes["optimal"] = "fell back to never deferring"
    elif test.choice.strength < 1:
        test.notes["optimal"] = f"defers {100 * test.choice.strength:g} % of what the optimum would"


def _add_planners(test: Backtest) -> None:
    """Replay the policies for a log with departures."""
    from scipy.optimize import minimize_scalar

    scenario, rest, d = test.scenario, test.held_out, test.scenario.d
    past, work = test.fitted_on.work, rest.work
    best = minimize_scalar(lambda f: schedule_with_waits(past, f, d).cost, bounds=(0, 1))
    test.schedules.update(
        never=schedule_with_waits(work, 0.0, d),
        even=schedule_with_waits(work, even_fractions(work.shape[1] - 1), d),
        constant=schedule_with_waits(work, best.x, d),
    )
    for name, forecast in ("replan-no-forecast", False), ("replan", True):
        planner = ReplanPolicy(scenario, forecast=forecast)
        test.schedules[name] = replay_policy(planner, scenario, rest, d)
    test.notes.update(
        never="serves at once",
        even="spreads each request over its stay",
        constant=_constant_note(best.x),
        replan="with a forecast from the fitted part",
    )


def _constant_note(fraction: float) -> str:
    return f"defers {fraction:.3f}, the best fraction on the fitted part"


def _add_agent(test: Backtest, label: str, policy: PolicyLike, scenario: Scenario) -> None:
    """An agent observes the phases that it knows. A function gets the fit that its width suits."""
    if known := next(filter(None, map(parts_of, inner_policies(policy))), None):
        scenario = known.view.adapters.scenario or scenario
    elif scenario != test.scenario and not _takes(policy, scenario):
        scenario = test.scenario if _takes(policy, test.scenario) else scenario
    if isinstance(policy, MemorylessPolicy) and not _takes(policy, scenario):
        raise ValueError(
            f"{label} was made for other phases or waits than this replay's fit, which has "
            f"--phases {test.choice.phases}; give the --phases and --max-wait that it was made for"
        )
    test.schedules[label] = replay_policy(policy, scenario, test.held_out, test.scenario.d)
    test.notes[label] = _difference(scenario, test.scenario)


def _difference(own: Scenario, fitted: Scenario) -> str:
    if own.d != fitted.d:
        return f"made for d = {own.d:g}"
    if len(own.p) != len(fitted.p):
        return "observes other phases than the fit's"
    return "" if own == fitted else "made for other demand than the fit's"


def _takes(policy: PolicyLike, scenario: Scenario) -> bool:
    arrays = arrays_of(scenario)
    with suppress(Exception):  # if neither scenario suits it, the replay shows the error
        ask(policy, arrays.layout, example_observations(arrays, np.ones_like(arrays.p), 2))
        return True
    return False
