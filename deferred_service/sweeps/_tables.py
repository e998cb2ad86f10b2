"""The tables of a sweep's report."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from deferred_service._support import fixed, percent, span
from deferred_service.pages import SAMPLED, Table, latex_text, table_of
from deferred_service.sweeps._efficiency import TARGETS, Comparison, Efficiency, Reach
from deferred_service.sweeps._files import Result
from deferred_service.sweeps._summary import Row, Summary

_RUN_KEY = "learner", "scenario", "seed"
_CAPTION = (
    "Gap and saving are interquartile means over training seeds, with a 95 % bootstrap interval. "
    "'With noise' is the gap of the policy as it explores in training. "
    "The saving is 0 for never deferring, and 1 for the optimum."
)
_INEXACT = (
    "A policy has no exact score if it has memory, or noise whose distribution is unknown. Its gap "
    "is then sampled, and its bounds hold the true gap with 95 % confidence."
)
_EFFICIENCY = (
    "Interquartile means over training seeds, with 95 % bootstrap intervals. 'Steps to' gives the "
    "first checkpoint with that gap or less, and 'reached' counts the runs that got there. 'Mean "
    "gap' is the average over a run's training, so compare it only between equal budgets."
)


def sampling_words(summary: Summary) -> str:
    """Say which gaps are sampled, if any are."""
    inexact = any(run and run.has_no_exact_score for _, run in summary.runs)
    return " ".join(
        filter(None, [SAMPLED if summary.references else "", _INEXACT if inexact else ""])
    )


def sweep_table(rows: Sequence[Row], sampling: str = "") -> Table:
    """Return the ranking of learners and baselines, with a column of bounds if any is sampled."""
    cells = list(map(_ranking_cells, rows))
    if any(row.gap_bounds for row in rows):
        return table_of(cells, f"{_CAPTION} {sampling}")
    for each in cells:
        del each["sampled: bounds"]
    return table_of(cells, _CAPTION)


def _ranking_cells(row: Row) -> dict[str, str]:
    """Return a row's cells by title. A baseline has no runs, and so leaves some of them empty."""
    with_noise = percent(row.gap_with_noise) if row.runs else ""
    return {
        "scenario": row.scenario,
        "learner": row.learner,
        "runs": "" if row.runs is None else str(row.runs),
        "gap": percent(row.gap),
        "sampled: bounds": span(row.gap_bounds),
        "interval": _interval(row.gap_low, row.gap_high),
        "median": percent(row.gap_median) if row.runs else "",
        "with noise": span(row.gap_bounds_with_noise) or with_noise,
        "saving": fixed(row.saving),
        "steps": "" if row.steps is None else f"{row.steps:,}",
        "note": row.note,
    }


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
    """Return how soon each learner reaches each of the target gaps, and its mean gap on the way."""
    header = ["scenario", "learner", "steps", "checkpoints"]
    for gap in TARGETS:
        header += [f"steps to {100 * gap:g} %", "interval", "reached"]
    header += ["mean gap", "interval", "note"]
    caption, cells = _EFFICIENCY, []
    for row in rows:
        line, notes = [row.scenario, row.learner, f"{row.steps:,}", f"{row.checkpoints:,}"], []
        for reach in row.reach:
            line += _reach_cells(reach, row.runs)
        if row.method != "exact":
            notes.append("sampled")
            caption = f"{_EFFICIENCY} A sampled gap gets there only when its upper bound does."
        if row.mean_gap is None:
            notes.append("too few checkpoints for a mean")
        low, high = row.mean_gap_interval or (None, None)
        cells.append([*line, percent(row.mean_gap), _interval(low, high), "; ".join(notes)])
    return Table(header, cells, "ll" + "r" * (len(header) - 3) + "l", caption)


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
    gap = "sampled gap" if any(each.method != "exact" for each in found) else "gap"
    caption = f"The probability that a run of the row's learner ends with a lower {gap} "
    caption += "than a run of the column's, with a 95 % interval if both have five seeds."
    return Table(["beats", *names], rows, "l" + "r" * len(names), caption)


def run_values(key: tuple[str, str, int], result: Result) -> dict[str, Any]:
    """Return a flat record of a run's end. One that failed has no numbers."""
    values: dict[str, Any] = dict(zip(_RUN_KEY, key, strict=True), failure=result.failure)
    for name in "cost", "optimal_cost", "gap", "gap_with_noise", "steps":
        values[name] = None if result.failure else getattr(result, name)
    if result.gap_bounds:
        values.update(method="rollout", gap_bounds=result.gap_bounds)
    return values


def curve_values(summary: Summary) -> Iterator[dict[str, Any]]:
    """Yield a flat record for each checkpoint of each run."""
    for job, result in summary.runs:
        run = dict(zip(_RUN_KEY, job.key, strict=True))
        for point in result.history if result else ():
            values = run | {key: getattr(point, key) for key in ("steps", "seconds", "cost", "gap")}
            values["method"] = "rollout" if point.gap_bounds else "exact"
            values["gap_bounds_low"], values["gap_bounds_high"] = point.gap_bounds or (None, None)
            yield values


def compact_latex(summary: Summary, rows: Sequence[Row]) -> str:
    """Return the gaps as learners × scenarios, in LaTeX that needs no package."""
    cells = {(row.learner, row.scenario): row for row in rows}
    columns = list(dict.fromkeys(row.scenario for row in rows))
    sampled = {row.scenario for row in rows if row.gap_bounds and row.runs is None}
    baselines = [row.learner for row in rows if row.runs is None and row.learner != "optimal"]

    def line(name: str) -> str:
        texts = [_compact_cell(cells.get((name, each)), each in sampled) for each in columns]
        return " & ".join([latex_text(name), *texts]) + r" \\"

    interval = r" (95\,\% interval)" if any(row.gap_low is not None for row in rows) else ""
    notes = [rf"Gap in \%: interquartile mean over seeds{interval}."]
    if sampled:
        notes.append(r"$^\dagger$Sampled, against a reference policy.")
    if any(row.gap_bounds and row.scenario not in sampled for row in rows):
        notes.append(r"$^\ddagger$Sampled, as the policy has no exact score.")
    if any(map(_is_flagged, rows)):
        notes.append(r"$^*$See the full table's note.")
    titles = [latex_text(each) + (r"$^\dagger$" if each in sampled else "") for each in columns]
    lines = [
        rf"\begin{{tabular}}{{l{'r' * len(columns)}}}",
        r"\hline",
        " & ".join(["", *titles]) + r" \\",
        r"\hline",
        *map(line, summary.learners),
        r"\hline",
        *map(line, dict.fromkeys(baselines)),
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


def _compact_cell(row: Row | None, in_sampled_column: bool) -> str:
    """Return a gap in per cent to about three digits, above its interval if it has one."""

    def number(gap: float) -> str:
        if gap >= 0.1:
            return fixed(100 * gap, 1)
        return fixed(100 * gap, 2 if gap >= 0.01 else 3)

    if row is None:
        return "--"
    text = "--" if row.gap is None else f"${number(row.gap)}$"
    if row.gap_bounds and not in_sampled_column:
        text += r"$^\ddagger$"
    if _is_flagged(row):
        text += "$^*$"
    if row.gap_low is None or row.gap_high is None:
        return text
    ends = rf"\scriptsize (${number(row.gap_low)}$--${number(row.gap_high)}$)"
    return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{text}\\[-0.5ex]{ends}\end{{tabular}}"
