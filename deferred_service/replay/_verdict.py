"""What a backtest comes to, in words: the verdict, reasons to doubt it, and what was read."""

from collections.abc import Iterator

import numpy as np

from deferred_service._support import percent
from deferred_service.model import Floats
from deferred_service.replay._backtest import Backtest
from deferred_service.replay._units import Units, plain
from deferred_service.traces import has_rows, recorded_slots

_LISTED_SILENCES = 10  # the longest; more would bury the other facts
_ENOUGH = 20  # slots with demand, for one to stand out
# Ratios of the two parts' means. A large one gets a caution, as the fit is then for other demand.
# A slight one is named only as the likely cause of a loss.
_SHIFT, _SLIGHT_SHIFT = 1.5, 1.1
_SMOOTH = 0.5  # the correlation of neighbouring slots, from which it is blamed for a loss
_ROUNDING = 1e-8  # of the cost: a smaller saving would be printed as 0
_PHASES = {
    "one": "one phase",
    "day": "phases by the time of day",
    "weekdays": "phases by the clock, working days and weekends apart",
    "week": "phases by the time of the week",
    "latest": "phases by the latest slot's demand",
    "level": "phases by the recent level of demand",
}


def assumptions(test: Backtest) -> str:
    """Say what the model takes for granted, so that an operator can tell whether it fits."""
    if test.log.departure:
        return (
            "The model assumes that any part of a request can be served in any slot from its "
            f"arrival through its departure, and waits at most {test.log.work.shape[1] - 1} "
            "slot(s). A charger's own power limit is not modelled, so a schedule may ask more of a "
            "charger than it can give. A slot costs its load squared, plus a waiting cost: for "
            "each deadline, d times the square of the work that waited."
        )
    return (
        "The model assumes that a slot's requests count as one, that any part of it can wait, and "
        "that work waits one slot at most. A slot costs its load squared, plus d times the square "
        "of what waited."
    )


def spell_saving(share: float | None) -> str:
    """More digits for small savings, so that a loss never shows as 0."""
    if not share:
        return percent(share, 1)
    zeros = -np.floor(np.log10(abs(share))) - 1  # between the point and the first other digit
    return percent(share, int(np.clip(zeros, 1, 6)))


def spell_interval(test: Backtest, name: str) -> str:
    bounds = test.interval(name)
    if bounds is None or not any(bounds):
        return ""
    return f"{spell_saving(bounds[0]).removesuffix(' %')} to {spell_saving(bounds[1])}"


def verdict(test: Backtest) -> str:
    """Say what the fitted policy saves and how sure that is, or else why it saves nothing."""
    saving, units = test.saving(test.fitted), Units.of(test.log)
    policy, baseline = "The fitted policy", "never deferring"
    if test.log.departure:
        policy, baseline = "Replanning with a forecast", "spreading each request over its stay"
    if saving is None:
        return "The replayed part has no demand, so there is nothing to save."
    bounds = test.interval(test.fitted)
    if saving < 0:
        loss = f"{policy} loses: it costs {spell_saving(-saving)} more than {baseline}"
        if bounds and bounds[1] >= 0:
            loss += ", which may be chance"
        return f"{loss}. The likely cause: {_cause_of_loss(test)}.{_other_that_saves(test)}"
    if not test.choice.strength:
        return (
            "The fitted policy defers nothing: in trials on the fitted part, no fit reliably saved "
            f"anything over never deferring.{_other_that_saves(test)}"
        )
    if not saving:
        return f"{policy} saves nothing over {baseline}.{_other_that_saves(test)}"
    before = plain(test.schedules[test.baseline].served.max() * units.to_rate)
    after = plain(test.schedules[test.fitted].served.max() * units.to_rate)
    doubt = "too little was replayed for an interval"
    if bounds:
        doubt = f"95 % interval over {test.periods}: {spell_interval(test, test.fitted)}"
        if bounds[0] <= 0:
            doubt += ", so it may be chance"
    if cautions(test):
        policy = f"Subject to the cautions below, {policy.lower()}"
    return (
        f"{policy} saves {spell_saving(saving)} of the cost of {baseline} ({doubt}). "
        f"The peak goes from {before} to {after} {units.rate}."
    )


def _other_that_saves(test: Backtest) -> str:
    """Name the best policy of the table, if it saves. The clairvoyant is none that one can run."""
    savings = {name: test.saving(name) or 0 for name in test.schedules if name != "clairvoyant"}
    best = max(savings, key=lambda name: savings[name])
    if savings[best] <= _ROUNDING:
        return ""
    interval = f" (95 % interval: {spelled})" if (spelled := spell_interval(test, best)) else ""
    saved = spell_saving(savings[best])
    return f" The table's best in hindsight is {best}, which saves {saved}{interval}."


def _recorded(test: Backtest) -> tuple[Floats, Floats]:
    """Return the demand of both parts, without silences."""
    kept, cut = recorded_slots(test.log), len(test.fitted_on.demand)
    return test.fitted_on.demand[recorded_slots(test.fitted_on)], test.held_out.demand[kept[cut:]]


def _shift(test: Backtest, least: float) -> str | None:
    """Say how the means of the two parts differ, if they do by a factor of `least` or more."""
    before, after = (float(part.sum() / max(len(part), 1)) for part in _recorded(test))
    ratio = after / before
    if 1 / least < ratio < least:
        return None
    times = "twice" if 1.85 < ratio < 2.15 else f"{plain(ratio, 2)} times"
    units = Units.of(test.log)
    return (
        f"the replayed part's mean is about {times} the fitted part's, "
        f"{plain(after * units.to_rate, 3)} against {plain(before * units.to_rate, 3)} {units.rate}"
    )


def _cause_of_loss(test: Backtest) -> str:
    """Return the likeliest reason why the fitted policy lost on the replayed part."""
    if shift := _shift(test, _SLIGHT_SHIFT):
        return f"a shift in level, as {shift}"
    demand = _recorded(test)[1]
    if test.periods is None:
        return "the log is too short to fit a policy and then test it"
    varies = demand - demand.mean()
    if not test.log.departure and varies[1:] @ varies[:-1] >= _SMOOTH * varies @ varies:
        return (
            "the demand is smooth, so the next slot is just as busy and deferring only adds waiting"
        )
    return "the replayed part does not follow the fitted part's pattern"


def _replay_cautions(test: Backtest) -> Iterator[str]:
    """Yield the reasons to doubt a replay.

    A part is nearly empty if its share of slots with rows is under a tenth of the whole log's, as
    after a mistyped year. One slot is an outlier if it makes over half of the squared demand.
    Either would also shift the means, so a shift is reported only when nothing else explains it.
    """
    whole = has_rows(test.log)
    explained = any("only rise" in note for note in test.log.notes)  # why the two parts differ
    for name, part in ("fitted", has_rows(test.fitted_on)), ("replayed", has_rows(test.held_out)):
        if part.mean() < whole.mean() / 10:
            explained = True
            yield (
                f"caution: the {name} part has only {part.sum():,} of the {whole.sum():,} "
                "slots with rows, so the results say little. Is a date mistyped?"
            )
    squares, recorded = test.held_out.demand**2, _recorded(test)[1]
    if not explained and len(recorded) < len(squares) / 2:
        yield (
            "caution: most of the replayed part lies in a silence (a long stretch without rows), "
            "so the results say little. Is part of the recording missing?"
        )
    if np.count_nonzero(squares) >= _ENOUGH and squares.max() > squares.sum() / 2:
        explained = True
        yield (
            f"caution: one slot ({test.replayed_slots[squares.argmax()]}) makes most of the cost, "
            "so the results and their intervals say little. Is an amount mistyped?"
        )
    if not explained and (shift := _shift(test, _SHIFT)):
        yield f"caution: {shift}, so the policy was fitted to different demand than it meets"
    if test.log.departure and (test.saving("never") or 0) > 0:
        example = ", such as --d 0.01" if test.scenario.d > 0.01 else ""
        yield (
            f"caution: with d = {plain(test.scenario.d)}, waiting is so costly that serving at once"
            " beats even spreading. That inflates every saving, since savings are measured against "
            "even spreading. If waiting within a stay is nearly free, choose a smaller "
            f"d{example}"
        )


def remarks(test: Backtest) -> list[str]:
    """A loss first, then the reader's notes and the replay's cautions."""
    loss = [verdict(test)] if test.loses else []
    return [*loss, *test.log.notes, *_replay_cautions(test)]


def cautions(test: Backtest) -> list[str]:
    of_the_log = [note for note in test.log.notes if note.startswith("caution")]
    return [*of_the_log, *_replay_cautions(test)]


def overview(test: Backtest) -> str:
    return "\n".join([verdict(test), *cautions(test), "", *reading_facts(test)])


def reading_facts(test: Backtest) -> list[str]:
    """Say what was read, what was left out and what was fitted."""
    log, held_out = test.log, len(test.held_out.demand)
    columns = {"amount": log.amount, "time": log.time, "departure": log.departure}
    facts = [
        f"read {log.rows:,} rows into {len(log.demand):,} slots of {log.slot}, "
        f"{plain(log.demand.sum(), 12)} in all",
        "; ".join(f"{role}: {name!r}" for role, name in columns.items() if name),
        *(note for note in log.notes if not note.startswith("caution")),
        *(f"left out {count:,} row(s): {reason}" for reason, count in log.skipped.items()),
    ]
    silences, cut = test.silences, len(test.fitted_on.demand)
    for start, stop in sorted(silences, key=lambda each: each[0] - each[1])[:_LISTED_SILENCES]:
        since = f"slot {start:,}" if log.start is None else log.start + start * log.slot
        fate = "kept out of the fit" if start < cut else "replayed as no demand"
        facts.append(f"silence of {(stop - start) * log.slot} from {since}, {fate}")
    if len(silences) > _LISTED_SILENCES:
        facts.append(f"and {len(silences) - _LISTED_SILENCES:,} shorter silences")
    fit = f"{len(set(test.scenario.psi))} size(s), {_PHASES[test.choice.phases]}"
    return [
        *facts,
        f"fitted on the first {cut:,} slots: {fit}, d = {plain(test.scenario.d)}; "
        f"replayed the last {held_out:,}",
    ]
