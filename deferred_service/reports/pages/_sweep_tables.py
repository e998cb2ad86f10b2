"""The tables of a sweep's report."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from deferred_service.experiments.sweep import TARGETS, Comparison, Efficiency, Reach, Row, Summary
from deferred_service.reports._tables import SAMPLED, Table, fixed, latex_text, percent, span

_CAPTION = (
    "Gap and saving are interquartile means over training seeds, with a 95 % bootstrap interval. "
    "With noise: the gap of the policy as it explores in training. "
    "Saving: 0 is never deferring, 1 is the optimum."
)
_EFFICIENCY = (
    "Interquartile means over training seeds, with 95 % bootstrap intervals. Steps are those of "
    "the first checkpoint within the gap, and 'reached' counts the runs that have one. The mean "
    "gap is taken over a run's own steps, so compare it at equal budgets."
)
_SAMPLED_EFFICIENCY = " Sampled gaps count as reached by their upper bounds."


def sweep_table(rows: Sequence[Row]) -> Table:
    header = [
        "scenario",
        "learner",
        "runs",
        "gap",
        "interval",
        "median",
        "with noise",
        "saving",
        "steps",
        "note",
    ]
    cells = [
        [
            row.scenario,
            row.learner,
            "" if row.runs is None else str(row.runs),
            percent(row.gap),
            _interval(row.gap_low, row.gap_high),
            percent(row.gap_median) if row.runs else "",
            percent(row.gap_with_noise) if row.runs else "",
            fixed(row.saving),
            "" if row.steps is None else f"{row.steps:,}",
            row.note,
        ]
        for row in rows
    ]
    if not any(row.gap_bounds for row in rows):
        return Table(header, cells, "llrrrrrrrl", _CAPTION)
    for row, line in zip(rows, cells, strict=True):
        if row.gap_bounds_with_noise:
            line[header.index("with noise")] = span(row.gap_bounds_with_noise)
        line.insert(header.index("interval"), span(row.gap_bounds))
    header.insert(header.index("interval"), "sampled: bounds")
    return Table(header, cells, "llrrrrrrrrl", f"{_CAPTION} {SAMPLED}")


def _interval(low: float | None, high: float | None) -> str:
    return "" if low is None or high is None else f"{fixed(100 * low)}–{percent(high)}"


def ranking_values(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Each bound gets a column, in a sweep that has sampled scores."""
    sampled, result = any(row.gap_bounds for row in rows), []
    for values in map(asdict, rows):
        more = {"method": values.pop("method")}
        for key in "gap_bounds", "gap_bounds_with_noise":
            more[f"{key}_low"], more[f"{key}_high"] = values.pop(key) or (None, None)
        result.append(values | more if sampled else values)
    return result


def efficiency_table(rows: Sequence[Efficiency]) -> Table:
    header = ["scenario", "learner", "steps", "checkpoints"]
    for gap in TARGETS:
        header += [f"steps to {100 * gap:g} %", "interval", "reached"]
    cells = [
        [
            row.scenario,
            row.learner,
            f"{row.steps:,}",
            f"{row.checkpoints:,}",
            *(cell for each in row.reach for cell in _reach_cells(each, row.runs)),
            percent(row.mean_gap),
            _interval(*row.mean_gap_interval or (None, None)),
            "; ".join(
                ["sampled"] * (row.method != "exact")
                + ["too few checkpoints for a mean"] * (row.mean_gap is None)
            ),
        ]
        for row in rows
    ]
    header += ["mean gap", "interval", "note"]
    sampled = _SAMPLED_EFFICIENCY * any(row.method != "exact" for row in rows)
    return Table(header, cells, "ll" + "r" * (len(header) - 3) + "l", _EFFICIENCY + sampled)


def _reach_cells(reach: Reach, runs: int) -> list[str]:
    def steps(value: float) -> str:
        return f"{value:,.0f}" if math.isfinite(value) else "not reached"

    low, high = reach.interval or (math.inf, math.inf)
    ends = f"{steps(low)}–{steps(high)}" if math.isfinite(high) else f"{steps(low)} or more"
    return [steps(reach.steps), ends if math.isfinite(low) else "", f"{reach.runs} of {runs}"]


def efficiency_values(row: Efficiency) -> dict[str, Any]:
    """Return a flat record for CSV and JSON. What is unknown or never reached is None."""
    values = asdict(row)
    del values["reach"], values["mean_gap_interval"]
    values["mean_gap_low"], values["mean_gap_high"] = row.mean_gap_interval or (None, None)
    for each in row.reach:
        name = f"to_{100 * each.gap:g}_percent".replace(".", "_")
        numbers = each.steps, *(each.interval or (math.inf, math.inf))
        for end, value in zip(("", "_low", "_high"), numbers, strict=True):
            values[f"steps_{name}{end}"] = value if math.isfinite(value) else None
        values[f"runs_{name}"] = each.runs
    return values


def comparison_table(found: Sequence[Comparison]) -> Table:
    """Return those of one scenario as a square: the row beats the column."""
    names, cells = list(dict.fromkeys(each.learner for each in found)), {}
    for each in found:
        ends = "" if each.low is None else f" ({each.low:.2f}–{each.high:.2f})"
        cells[each.learner, each.other] = f"{each.probability:.2f}{ends}"
    rows = [[one, *(cells.get((one, other), "") for other in names)] for one in names]
    caption = "The probability that a run of the row's learner ends with a lower "
    caption += "sampled " * any(each.method != "exact" for each in found)
    caption += "gap than a run of the column's, with a 95 % interval if both have five seeds."
    return Table(["beats", *names], rows, "l" + "r" * len(names), caption)


def curve_values(summary: Summary) -> list[dict[str, Any]]:
    return [
        dict(zip(("learner", "scenario", "seed"), job.key, strict=True))
        | {key: getattr(point, key) for key in ("steps", "seconds", "cost", "gap")}
        | {"method": "rollout" if point.gap_bounds else "exact"}
        | dict(
            zip(
                ("gap_bounds_low", "gap_bounds_high"), point.gap_bounds or (None, None), strict=True
            )
        )
        for job, result in summary.runs
        for point in (result.history if result else ())
    ]


def compact_latex(summary: Summary, rows: Sequence[Row]) -> str:
    """Return the gaps as learners × scenarios, in LaTeX that needs no package."""
    cells = {(row.learner, row.scenario): row for row in rows}
    columns = list(dict.fromkeys(row.scenario for row in rows))
    sampled = {row.scenario for row in rows if row.gap_bounds}
    fixed_ones = [row.learner for row in rows if row.runs is None and row.learner != "optimal"]

    def line(name: str) -> str:
        texts = [_compact_cell(cells.get((name, each))) for each in columns]
        return " & ".join([latex_text(name), *texts]) + r" \\"

    notes = ["Gap in \\%: interquartile mean over seeds"]
    notes[0] += " (95\\,\\% interval)." if any(row.gap_low is not None for row in rows) else "."
    notes += [r"$^\dagger$Sampled, against a reference policy."] * bool(sampled)
    notes += [r"$^*$See the full table's note."] * any(map(_is_flagged, rows))
    titles = [latex_text(each) + r"$^\dagger$" * (each in sampled) for each in columns]
    lines = [
        rf"\begin{{tabular}}{{l{'r' * len(columns)}}}",
        r"\hline",
        " & ".join(["", *titles]) + r" \\",
        r"\hline",
        *map(line, summary.learners),
        r"\hline",
        *map(line, dict.fromkeys(fixed_ones)),
        r"\hline",
        *(rf"\multicolumn{{{len(columns) + 1}}}{{l}}{{\scriptsize {each}}} \\" for each in notes),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _is_flagged(row: Row) -> bool:
    """Return whether its number needs its note, beyond lacking an interval or being sampled."""
    if row.runs is None:
        return row.note.startswith("approximate")
    return bool(row.note) and not row.note.startswith("no interval")  # that one comes last


def _compact_cell(row: Row | None) -> str:
    def number(gap: float) -> str:
        return fixed(100 * gap, 1 if gap >= 0.1 else 2 if gap >= 0.01 else 3)

    if row is None:
        return "--"
    text = "--" if row.gap is None else f"${number(row.gap)}$"
    text += "$^*$" * _is_flagged(row)
    if row.gap_low is None or row.gap_high is None:
        return text
    ends = rf"\scriptsize (${number(row.gap_low)}$--${number(row.gap_high)}$)"
    return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{text}\\[-0.5ex]{ends}\end{{tabular}}"
