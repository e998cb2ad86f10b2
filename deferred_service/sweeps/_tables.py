"""The tables of a sweep's report."""

from collections.abc import Iterator, Sequence

from deferred_service._support import fixed, percent, span
from deferred_service.pages import SAMPLED, Table, latex_text, table_of, tabular
from deferred_service.sweeps._efficiency import TARGETS, Record, target_key
from deferred_service.sweeps._ranking import Row
from deferred_service.sweeps._summary import Summary

_RUN_KEY = ["learner", "scenario", "seed"]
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
    inexact = summary.frame["sampled, having no exact score"].any()
    return " ".join(
        filter(None, [SAMPLED if summary.references else "", _INEXACT if inexact else ""])
    )


def sweep_table(rows: Sequence[Row], sampling: str = "") -> Table:
    """Return the ranking of learners and baselines, with a column of bounds if any is sampled."""
    cells = list(map(_ranking_cells, rows))
    if any(row.is_sampled for row in rows):
        return table_of(cells, f"{_CAPTION} {sampling}")
    for each in cells:
        del each["sampled: bounds"]
    return table_of(cells, _CAPTION)


def _ranking_cells(row: Row) -> dict[str, str]:
    """Return a row's cells by title. A baseline has no runs, and so leaves some of them empty."""
    score, noise = row.score, row.with_noise
    with_noise = percent(noise.gap if noise else None) if row.runs else ""
    return {
        "scenario": row.scenario,
        "learner": row.learner,
        "runs": "" if row.runs is None else str(row.runs),
        "gap": percent(score.gap if score else None),
        "sampled: bounds": span(score.bounds if score else None),
        "interval": _interval(*row.interval or (None, None)),
        "median": percent(row.gap_median) if row.runs else "",
        "with noise": span(noise.bounds if noise else None) or with_noise,
        "saving": fixed(row.saving),
        "steps": "" if row.steps is None else f"{row.steps:,}",
        "note": row.note,
    }


def _interval(low: float | None, high: float | None) -> str:
    return "" if low is None or high is None else f"{fixed(100 * low)}–{percent(high)}"


def row_values(row: Row, overall: bool = False) -> Record:
    """Return a row as JSON has it. Costs mean nothing over several scenarios."""
    score, noise = row.score, row.with_noise
    costed, (low, high) = None if overall else score, row.interval or (None, None)
    plain = "saving", "steps", "budget", "seconds", "failed", "missing", "overruns", "collapsed"
    return {
        **{key: getattr(row, key) for key in ("scenario", "learner", "rank", "runs")},
        "cost": costed.cost if costed else None,
        "optimal_cost": costed.optimal_cost if costed else None,
        "gap": score.gap if score else None,
        "gap_low": low,
        "gap_high": high,
        **{key: getattr(row, key) for key in ("gap_median", "gap_worst", *plain, "note")},
        "gap_with_noise": noise.gap if noise else None,
        "method": score.method if score else "exact",
        "gap_bounds": score.bounds if score else None,
        "gap_bounds_with_noise": noise.bounds if noise else None,
    }


def ranking_values(rows: Sequence[Record]) -> list[Record]:
    """Return them for CSV. Each bound gets a column, in a sweep that has sampled scores."""
    sampled, result = any(row["gap_bounds"] for row in rows), []
    for values in map(dict, rows):
        more = {"method": values.pop("method")}
        for key in "gap_bounds", "gap_bounds_with_noise":
            more[f"{key}_low"], more[f"{key}_high"] = values.pop(key) or (None, None)
        result.append(values | more if sampled else values)
    return result


def efficiency_table(rows: Sequence[Record]) -> Table:
    """Return how soon each learner reaches each of the target gaps, and its mean gap on the way."""
    header = ["scenario", "learner", "steps", "checkpoints"]
    for gap in TARGETS:
        header += [f"steps to {100 * gap:g} %", "interval", "reached"]
    header += ["mean gap", "interval", "note"]
    caption, cells = _EFFICIENCY, []
    for row in rows:
        line = [row["scenario"], row["learner"], f"{row['steps']:,}", f"{row['checkpoints']:,}"]
        for gap in TARGETS:
            line += _reach_cells(row, target_key(gap))
        line += [percent(row["mean_gap"]), _interval(row["mean_gap_low"], row["mean_gap_high"])]
        notes = []
        if row["method"] != "exact":
            notes.append("sampled")
            caption = f"{_EFFICIENCY} A sampled gap gets there only when its upper bound does."
        if row["mean_gap"] is None:
            notes.append("too few checkpoints for a mean")
        cells.append([*line, "; ".join(notes)])
    return Table(header, cells, "ll" + "r" * (len(header) - 3) + "l", caption)


def _reach_cells(row: Record, target: str) -> list[str]:
    steps, low, high = (row[f"steps_{target}{end}"] for end in ("", "_low", "_high"))
    ends = ""
    if low is not None:
        ends = f"{low:,.0f} or more" if high is None else f"{low:,.0f}–{high:,.0f}"
    reached = f"{row[f'runs_{target}']} of {row['runs']}"
    return ["not reached" if steps is None else f"{steps:,.0f}", ends, reached]


def comparison_table(pairs: Sequence[Record], scenario: str) -> Table | None:
    """Return those of one scenario, if it has any, as a square: the row beats the column."""
    if not (found := [each for each in pairs if each["scenario"] == scenario]):
        return None
    names, cells = list(dict.fromkeys(each["learner"] for each in found)), {}
    for each in found:
        ends = "" if each["low"] is None else f" ({each['low']:.2f}–{each['high']:.2f})"
        cells[each["learner"], each["other"]] = f"{each['probability']:.2f}{ends}"
    rows = [[one, *(cells.get((one, other), "") for other in names)] for one in names]
    gap = "sampled gap" if any(each["method"] != "exact" for each in found) else "gap"
    caption = f"The probability that a run of the row's learner ends with a lower {gap} "
    caption += "than a run of the column's, with a 95 % interval if both have five seeds."
    return Table(["beats", *names], rows, "l" + "r" * len(names), caption)


def run_values(summary: Summary) -> Iterator[Record]:
    """Yield a record of the end of each run that has ended. One that failed has no numbers."""
    frame = summary.frame[~summary.frame["not run"].astype(bool)]
    for values in frame[[*_RUN_KEY, "failure", "result"]].to_dict("records"):
        result = values.pop("result")
        score = result.score if result else None
        values |= {
            key: getattr(score, key) if score else None for key in ("cost", "optimal_cost", "gap")
        }
        values["gap_with_noise"] = result.with_noise.gap if result and result.with_noise else None
        values["steps"] = result.steps if result else None
        if score and score.bounds:
            values.update(method=score.method, gap_bounds=score.bounds)
        yield values


def curve_values(summary: Summary) -> Iterator[Record]:
    """Yield a record for each checkpoint of each run."""
    for run in summary.frame[[*_RUN_KEY, "result"]].dropna().to_dict("records"):
        for point in run.pop("result").history:
            keys = "steps", "seconds", "cost", "gap", "method"
            values = run | {key: getattr(point, key) for key in keys}
            values["gap_bounds_low"], values["gap_bounds_high"] = point.score.bounds or (None, None)
            yield values


def compact_latex(summary: Summary, rows: Sequence[Row]) -> str:
    """Return the gaps as learners × scenarios, in LaTeX that needs no package."""
    cells = {(row.learner, row.scenario): row for row in rows}
    columns = list(dict.fromkeys(row.scenario for row in rows))
    sampled = {row.scenario for row in rows if row.is_sampled and row.runs is None}
    baselines = [row.learner for row in rows if row.runs is None and row.learner != "optimal"]

    def line(name: str) -> list[str]:
        texts = [_compact_cell(cells.get((name, each)), each in sampled) for each in columns]
        return [latex_text(name), *texts]

    interval = r" (95\,\% interval)" if any(row.interval for row in rows) else ""
    notes = [rf"Gap in \%: interquartile mean over seeds{interval}."]
    if sampled:
        notes.append(r"$^\dagger$Sampled, against a reference policy.")
    if any(row.is_sampled and row.scenario not in sampled for row in rows):
        notes.append(r"$^\ddagger$Sampled, as the policy has no exact score.")
    if any(map(_is_flagged, rows)):
        notes.append(r"$^*$See the full table's note.")
    titles = [latex_text(each) + (r"$^\dagger$" if each in sampled else "") for each in columns]
    header = ["", *titles]
    blocks = [header], map(line, summary.learners), map(line, dict.fromkeys(baselines))
    return tabular("l" + "r" * len(columns), blocks, notes)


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
    text = f"${number(row.score.gap)}$" if row.score else "--"
    if row.is_sampled and not in_sampled_column:
        text += r"$^\ddagger$"
    if _is_flagged(row):
        text += "$^*$"
    if row.interval is None:
        return text
    ends = rf"\scriptsize (${number(row.interval[0])}$--${number(row.interval[1])}$)"
    return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{text}\\[-0.5ex]{ends}\end{{tabular}}"
