"""Rows that a label marks as totals of the others."""

import re
from collections.abc import Sequence

import numpy as np

from deferred_service.model import Array, Floats, Ints

_AVERAGES = ("average", "mean")
TOTAL = re.compile(
    r"\s*(grand |sub-? ?|daily |weekly |monthly )?"
    rf"(totals?|totale|sum|summe|zwischensumme|gesamt\w*|somme|{'|'.join(_AVERAGES)})\b",
    re.I,
)
_INITIALS = list("gsdwmtzaGSDWMTZA \t")  # of what TOTAL matches: a sieve, quick on long columns


def total_rows(
    labels: Sequence[Array], amounts: Floats, kept: Array, timed: bool, notes: list[str]
) -> Ints:
    """Return the totals among the rows that are `kept`.

    A row with a time may be a request at a site named Total. So the rows of a label count as
    totals only if they add up to the unlabelled ones, and a doubtful label gets a caution.
    """
    found: dict[int, re.Match[str]] = {}
    for cells in labels:
        likely = np.flatnonzero(kept & np.isin(cells.astype("U1"), _INITIALS))
        matches = {cell: match for cell in set(cells[likely]) if (match := TOTAL.match(cell))}
        if matches:
            found |= {row: matches[cells[row]] for row in likely.tolist() if cells[row] in matches}
    if not timed:
        return np.array(list(found), np.intp)
    if len(found) in (0, kept.sum()):
        return np.array([], np.intp)
    groups: dict[str, list[int]] = {}
    for row, match in found.items():
        groups.setdefault(match[0].strip().lower(), []).append(row)
    amounts = np.nan_to_num(amounts).clip(-1e100, 1e100)  # so that no sum overflows
    unlabelled = kept & ~np.isin(np.arange(len(kept)), list(found))
    others, totals = amounts[unlabelled].sum(), []
    for label, rows in groups.items():
        whole = others / unlabelled.sum() if label in _AVERAGES else others
        # A grand total and the subtotals may share one word. Each may have been rounded.
        expected = [whole, 2 * whole] if len(rows) > 1 else [whole]
        if np.isclose(amounts[rows].sum(), expected, rtol=1e-3).any():
            totals += rows
        else:
            notes.append(
                f"caution: {len(rows):,} row(s) labelled like {found[rows[0]].string!r} count as "
                "demand, since they do not add up to the others. If they are totals, remove them"
            )
    return np.array(totals, np.intp)
