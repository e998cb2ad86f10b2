"""A sweep's report: one page, and one table in three formats."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from deferred_service._support import write_atomic
from deferred_service.evaluation import PENDING_BINS, Diagnosis
from deferred_service.experiments.sweep import Row, Summary
from deferred_service.model import Scenario, describe
from deferred_service.reports._tables import SAMPLED, Table, fixed, percent, span, to_csv
from deferred_service.reports.pages._page import write_page
from deferred_service.reports.pages._sweep_figures import diagnoses, sweep_figures

_CAPTION = (
    "Gap and saving are interquartile means over training seeds, with a 95 % bootstrap interval. "
    "With noise: the gap of the policy as it explores in training. "
    "Saving: 0 is never deferring, 1 is the optimum."
)


def write_report(summary: Summary, folder: Path) -> tuple[list[Row], list[Row]]:
    """Write the files. Return the rows by scenario, and those over all, if there are several."""
    by_scenario = {name: summary.rows(name) for name in summary.scenarios}
    rows = [row for each in by_scenario.values() for row in each]
    overall = summary.overall() if len(by_scenario) > 1 else []
    table = sweep_table(rows + overall)
    write_atomic(folder / "table.csv", to_csv(_csv_rows(rows + overall)))
    write_atomic(folder / "table.md", table.markdown())
    write_atomic(folder / "table.tex", table.latex())
    results = [(job, result) for job, result in summary.runs if result and not result.failure]
    write_page(
        folder / "report.html",
        "sweep.html",
        title="Learners against the optimum",
        exact=len(summary.references) < len(set(summary.scenarios.values())),
        sampled=SAMPLED if summary.references else "",
        problems=failures(summary)
        + [f"{_run_name(job.key)}: {text}" for job, result in results for text in result.warnings],
        overall=overall and _page_table(overall),
        sections=[_section(summary, name, each) for name, each in by_scenario.items()],
        settings=_settings_table(summary),
        versions=sorted({_listed(result.versions, " ") for _, result in results}),
    )
    return rows, overall


def _csv_rows(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Each bound gets a column, in a sweep that has sampled scores."""
    sampled, result = any(row.gap_bounds for row in rows), []
    for values in map(asdict, rows):
        more = {"method": values.pop("method")}
        for key in "gap_bounds", "gap_bounds_with_noise":
            more[f"{key}_low"], more[f"{key}_high"] = values.pop(key) or (None, None)
        result.append(values | more if sampled else values)
    return result


def failures(summary: Summary) -> list[str]:
    return [f"{_run_name(job.key)}: {r.failure}" for job, r in summary.runs if r and r.failure]


def _run_name(key: tuple[str, str, int]) -> str:
    return "{} on {}, seed {}".format(*key)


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
            ""
            if row.gap_low is None or row.gap_high is None
            else f"{fixed(100 * row.gap_low)}–{percent(row.gap_high)}",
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


def _page_table(rows: Sequence[Row]) -> Table:
    """The same table, with the rank in place of the scenario."""
    table = sweep_table([replace(row, scenario=str(row.rank or "")) for row in rows])
    return replace(table, header=["rank", *table.header[1:]], caption="")


def _section(summary: Summary, name: str, rows: Sequence[Row]) -> dict[str, Any]:
    scenario, optimum = summary.scenarios[name], summary.baselines[name]["optimal"].optimal_cost
    found = {each: diagnoses(summary.finished(name, each)) for each in summary.learners}
    description = f"{describe(scenario)}; optimal cost {optimum:.7g} a slot."
    if reference := summary.references.get(scenario):
        description = f"{describe(scenario)}; {reference.described}."
    return {
        "name": name,
        "description": description,
        "ranking": _page_table(rows),
        "figures": sweep_figures(summary, name),
        "diagnosis": Table(
            ["learner", "gamma", "discounting alone", "collapsed", "critic's error", "most regret"],
            [[each, *_diagnosis_cells(runs, scenario)] for each, runs in found.items() if runs],
            "lrrrrl",
        ),
    }


def _diagnosis_cells(runs: Sequence[Diagnosis], scenario: Scenario) -> list[str]:
    pending = np.mean([run.regret_by_pending for run in runs], axis=0)
    size = np.mean([run.regret_by_size for run in runs], axis=0)
    step, where = max(scenario.psi) / PENDING_BINS, "–"
    if total := pending.sum():
        low = pending.argmax() * step
        where = f"{pending.max() / total:.0%} at pending {low:.3g} to {low + step:.3g}"
        if len(size) > 1:
            where += f"; {size.max() / total:.0%} on requests of {scenario.psi[size.argmax()]:.4g}"
    return [
        "–" if runs[0].gamma is None else f"{runs[0].gamma:g}",
        percent(runs[0].discount_gap),
        f"{sum(bool(run.collapse) for run in runs)} of {len(runs)}",
        _critic_cell(runs),
        where,
    ]


def _critic_cell(runs: Sequence[Diagnosis]) -> str:
    """Runs of an earlier release measured another thing, and are never mixed with the others."""
    critics = [run.critic for run in runs if run.critic]
    if own := [each.error for each in critics if each.own]:
        return percent(median(own), 0)
    if critics:
        return f"{percent(median(each.error for each in critics), 0)}, from the optimum's values"
    return next((f"not compared: {run.no_critic}" for run in runs if run.no_critic), "–")


def _listed(values: dict[str, Any], sign: str) -> str:
    return ", ".join(f"{key}{sign}{value}" for key, value in values.items())


def _settings_table(summary: Summary) -> Table:
    jobs = [job for job, _ in summary.runs]
    learners = {job.learner_key: job.learner for job in jobs}
    rows = [
        [
            name + ", with longer waits" * (waits and (name, False) in learners),
            ", ".join(map(str, sorted({j.seed for j in jobs if j.learner_key == (name, waits)}))),
            f"{learner.budget:,}",
            learner.function or f"{learner.algo}: {_listed(learner.settings or {}, '=')}",
        ]
        for (name, waits), learner in learners.items()
    ]
    return Table(["learner", "seeds", "budget", "settings"], rows, "llrl")
