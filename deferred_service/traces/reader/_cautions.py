"""Signs that a log was read rightly but does not hold what the model takes it for."""

from collections.abc import Iterator, Mapping
from datetime import timedelta

import numpy as np

from deferred_service.model import Array, Floats, Ints
from deferred_service.traces._log import is_rate
from deferred_service.traces.reader._options import ReadOptions
from deferred_service.traces.reader._stays import Stays
from deferred_service.traces.reader._tables import TableHead, words

_ENOUGH = 20  # rows or slots, for a pattern not to be chance
_JITTER = 0.1  # of the time between regular rows; at random, about a fifth of rows would pass
# So many rows show whether they come regularly. Only a log of at most this length is searched for
# repeated and missing rows, since that sorts them all.
_SAMPLE = 50_000
_JOB_IDS = ("jobid", "job id", "job idraw", "jobidraw")
_MOST_PARTS = 50  # into which a label may split each time


def cautions(
    index: Ints,
    present: Array,
    since: Array | None,
    amounts: Floats,
    name: str,
    options: ReadOptions,
) -> Iterator[str]:
    """Yield notes on the rows that were used, given each one's slot, time and amount."""
    filled, slot = np.flatnonzero(present), options.slot
    period = None if since is None else _period(since[:_SAMPLE])
    every = slot * int(np.gcd.reduce(filled - filled[0])) if len(filled) >= _ENOUGH else slot
    if (every := max(every, period or slot)) > slot * (1 + _JITTER):
        yield (
            f"caution: rows come only every {every}, so shorter slots show idle time that "
            "may not be there, and overstate the saving"
        )
    elif since is not None and period and _straddle(since[:_SAMPLE], period, slot):
        yield (
            f"caution: rows come about every {period}, and their times straddle the slots' edges. "
            "So some slots get a row too many and others one too few, which overstates the "
            "saving; round the times"
        )
    if since is not None and len(since) <= _SAMPLE:
        yield from _uneven(since, period, options) if period else _repeated(since, amounts)
    direction = 1 if index[0] <= index[-1] else -1
    ordered = amounts[::direction]
    rises, resets = (ordered[1:] > ordered[:-1]).sum(), (ordered[1:] < ordered[:-1]).sum()
    if rises >= max(_ENOUGH, 10 * resets) and np.diff(index[::direction]).min() >= 0:
        falls = f", but for {resets:,} fall(s)" if resets else ""
        yield (
            f"caution: the amounts only rise{falls}. They are summed as demand; if they are a "
            "meter's readings, give their differences"
        )
    irregular = since is not None and not period and len(filled) > 2 * _ENOUGH
    if is_rate(name) and (irregular or len(index) > 1.5 * len(filled)):
        yield (
            f"caution: {name!r} looks like readings of power or another rate, and they were "
            f"summed, {len(index) / len(filled):.3g} to a slot. Multiply each by the time that it "
            "covers, or choose that time as the slot"
        )


def _uneven(since: Array, period: timedelta, options: ReadOptions) -> Iterator[str]:
    """In a meter's regular rows, a hole is a dip and a repeat a peak, and either makes a saving."""
    periods = (since - since.min()) / (period / timedelta(microseconds=1))
    ticks, counts = np.unique(np.round(periods), return_counts=True)
    usual, skips = np.median(counts), np.diff(ticks) - 1
    if (counts == usual).mean() < 0.9:  # requests with rounded times
        return
    if twice := int((counts >= 2 * usual).sum()):
        mend = "keep the rows in their true order" if options.zone else "name them with tz (--tz)"
        yield (
            f"caution: rows come every {period}, but {twice:,} time(s) come twice, and were "
            f"summed. If the clocks changed, {mend}; if exports overlap, drop the repeats"
        )
    holes = int(skips[skips < _ENOUGH].sum())
    if 0.02 < holes / len(ticks) < 0.5:  # fewer do little harm, and more are no meter's rows
        yield (
            f"caution: rows come every {period}, but {holes:,} are missing, and count as no "
            "demand. If they were not recorded, that overstates the saving"
        )


def _repeated(since: Array, amounts: Floats) -> Iterator[str]:
    """Rows with the time and the amount of another, ten times as often as by chance."""
    # A complex number holds a time and an amount as one value.
    keys = since, amounts, since + 1j * amounts
    by_time, by_amount, by_both = (np.unique(each, return_counts=True)[1] for each in keys)
    chance = by_time @ (by_time - 1) / 2 * (by_amount @ by_amount) / len(amounts) ** 2
    if (repeats := len(since) - len(by_both)) > max(2, 10 * chance, len(since) / 100):
        yield (
            f"caution: {repeats:,} rows have the time and the amount of another, and were summed. "
            "If exports overlap, drop the repeats"
        )


def _period(since: Array) -> timedelta | None:
    """Return the time between batches of rows, if nine in ten come a multiple of it apart."""
    gaps = np.diff(np.sort(since))  # np.unique takes many times as long
    gaps = np.sort(gaps[gaps > 0])
    if len(gaps) < _ENOUGH:
        return None
    most_time = gaps[gaps.cumsum().searchsorted(gaps.sum() / 10)]  # nine tenths is in longer gaps
    gaps = gaps[gaps > _JITTER * most_time]  # the others lie inside a batch
    usual = np.median(gaps)
    regular = (np.abs(gaps / usual - np.round(gaps / usual)) < _JITTER) & (gaps > usual / 2)
    if len(gaps) < _ENOUGH or regular.mean() < 0.9:
        return None
    return timedelta(seconds=float(f"{usual / 1e6:.4g}"))


def _straddle(since: Array, period: timedelta, slot: timedelta) -> bool:
    """Whether a tenth of the rows that lie at an edge fall on its rarer side."""
    length, near = slot / timedelta(microseconds=1), _JITTER * period / timedelta(microseconds=1)
    after, before = (since % length < near).sum(), (since % length > length - near).sum()
    at_most_edges = after + before > 0.5 * len(since) * period / slot
    return bool(at_most_edges and min(after, before) >= max(2, 0.1 * (after + before)))


def splitting_labels(since: Array, kept: Array, labels: Mapping[str, Array]) -> Iterator[str]:
    """Yield a caution for a column that has each of its values once at nearly every time."""
    import pandas as pd

    together = np.flatnonzero(since == since[len(since) // 2]) if labels else ()
    if not 1 < len(together) <= _MOST_PARTS:
        return
    for name, cells in labels.items():
        if len(set(cells[kept][together])) < len(together):
            continue
        codes, values = pd.factorize(cells[kept])
        moments, times = pd.factorize(since)
        pairs = len(np.unique(moments * len(values) + codes))
        if len(times) > 2 and pairs >= 0.9 * max(len(since), len(times) * len(values)):
            count = "two" if len(values) == 2 else len(values)
            yield (
                f"caution: {name!r} splits every time in {count}, and the parts were summed. If "
                f"they are different things, choose one: where={ {name: values[0]}!r} (--where)"
            )
            return


def job_steps(table: TableHead, kept: Array) -> Iterator[str]:
    """Slurm lists a job, as 101, and then each of its steps again, as 101.batch or 101.0."""
    for name, cells in zip(table.names, table.sample, strict=True):
        ids = {cell for cell, counts in zip(cells, kept, strict=False) if counts}
        if words(name) in _JOB_IDS and ids & {i.split(".")[0] for i in ids if "." in i}:
            yield "caution: the steps of jobs were summed with their jobs; export with sacct -X"


def stays_against_slot(found: Stays, amounts: Floats) -> Iterator[str]:
    """Yield a caution if departures that were not asked for contradict one slot of waiting.

    The saving is overstated if over a tenth of the amount leaves before the next slot, and
    understated if over half of it could wait longer.
    """
    name, known = found.name, ~np.isnan(found.slots)
    stays, waits, amounts = found.slots[known], found.waits[known], amounts[known]
    if np.ptp(np.quantile(stays, [0.1, 0.9])) <= 0.01 * np.median(stays):
        return  # these are the ends of a meter's intervals
    gone, longer = (amounts[rows].sum() / (amounts.sum() or 1) for rows in (waits < 1, waits > 1))
    way_out = f"Give departure={name!r} (--departure)"
    if gone > 0.1:
        yield (
            f"caution: the stays contradict the slot. By {name!r}, "
            f"{100 * (stays < 1).mean():.0f} % of them are shorter than a slot, and "
            f"{100 * gone:.0f} % of the amount has left before the next one. That cannot be "
            f"deferred, so savings are overstated. {way_out}"
        )
    if longer > 0.5:
        yield (
            f"caution: the stays contradict the slot. By {name!r}, the median stay is "
            f"{np.median(stays):.3g} slots, so one slot of waiting misses much of what could be "
            f"saved. {way_out}"
        )
