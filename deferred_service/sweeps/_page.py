"""A sweep's report: one page, its tables as files, and its figures as PDFs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from deferred_service._support import percent, printable
from deferred_service.evaluation import PENDING_BINS
from deferred_service.model import Scenario, describe
from deferred_service.pages import Table, to_csv, with_page
from deferred_service.runs import Failure, Result, slug
from deferred_service.sweeps import _tables as tables
from deferred_service.sweeps._efficiency import Record, comparisons, efficiencies
from deferred_service.sweeps._ranking import Row, overall_ranking, ranking
from deferred_service.sweeps._summary import Summary, diagnoses


@dataclass(frozen=True)
class SweepReport:
    ranking: Table
    values: dict[str, list[Record]]  # the records of each table, for JSON
    files: dict[str, bytes]  # by their paths in the report's folder, the page last


def sweep_report(summary: Summary) -> SweepReport:
    """Make all the files of a report, and write none.

    They show a scenario's label. Programs know it by its name, as do the names of files.
    """
    from deferred_service.sweeps._figures import column_pdfs  # it loads Matplotlib

    names = {label: name for name, label in summary.labels.items()}
    summary, sampling = summary.labelled(), tables.sampling_words(summary)
    rows = [row for name in summary.scenarios for row in ranking(summary, name)]
    overall = overall_ranking(summary) if len(summary.scenarios) > 1 else []
    speeds, pairs = efficiencies(summary), comparisons(summary)
    values = {
        "rows": list(map(tables.row_values, rows)),
        "overall": [tables.row_values(row, overall=True) for row in overall],
        "efficiency": speeds,
        "comparisons": pairs,
        "runs": list(tables.run_values(summary)),
    }
    table = tables.sweep_table(rows + overall, sampling)
    files: dict[str, str | bytes] = {
        "table.csv": to_csv(tables.ranking_values(values["rows"] + values["overall"])),
        "table.md": table.markdown(),
        "table.tex": table.latex(),
        "compact.tex": tables.compact_latex(summary, rows + overall),
        "curves.csv": to_csv(list(tables.curve_values(summary))),
        "efficiency.csv": to_csv(values["efficiency"]),
        "efficiency.tex": tables.efficiency_table(speeds).latex(),
        "comparisons.csv": to_csv(values["comparisons"]),
    }
    for name in summary.scenarios:
        pdfs = column_pdfs(summary, name)
        files |= {f"figures/{slug(names[name])}--{key}.pdf": each for key, each in pdfs.items()}
    results = [(run, each) for run, each in summary.runs if isinstance(each, Result)]
    warned = [f"{_run_name(run.key)}: {text}" for run, each in results for text in each.warnings]
    report = with_page(
        files,
        Path(__file__).with_name("page.html"),
        title="Learners against the optimum",
        exact=len(summary.references) < len(set(summary.scenarios.values())),
        sampled=sampling,
        problems=list(map(printable, failures(summary) + warned)),
        overall=overall and _page_table(overall),
        overall_beats=tables.comparison_table(pairs, summary.overall_name),
        sections=[_section(summary, name, rows, values) for name in summary.scenarios],
        settings=_settings_table(summary),
        versions=sorted({_listed(result.versions) for _, result in results}),
    )
    for record in chain(*values.values()):
        record["scenario"] = names.get(record["scenario"], record["scenario"])
    return SweepReport(table, values, report)


def _efficiency_table(speeds: Sequence[Record], scenario: str) -> Table | None:
    table = tables.efficiency_table([each for each in speeds if each["scenario"] == scenario])
    rows = [row[1:] for row in table.rows]
    return Table(table.header[1:], rows, table.align[1:], table.caption) if rows else None


def failures(summary: Summary) -> list[str]:
    runs = summary.labelled().runs
    return [
        f"{_run_name(run.key)}: {each.message}" for run, each in runs if isinstance(each, Failure)
    ]


def _run_name(key: tuple[str, str, int]) -> str:
    return "{} on {}, seed {}".format(*key)


def _page_table(rows: Sequence[Row]) -> Table:
    """The same table, with the rank in place of the scenario."""
    table = tables.sweep_table([replace(row, scenario=str(row.rank or "")) for row in rows])
    return replace(table, header=["rank", *table.header[1:]], caption="")


def _section(
    summary: Summary, name: str, rows: Sequence[Row], values: dict[str, list[Record]]
) -> dict[str, Any]:
    """Return what the page shows of one scenario."""
    from deferred_service.sweeps._figures import page_figures

    scenario, optimum = summary.scenarios[name], summary.baselines[name]["optimal"].optimal_cost
    description = f"{describe(scenario)}; optimal cost {optimum:.7g} a slot."
    if reference := summary.references.get(scenario):
        description = f"{describe(scenario)}; {reference.described}."
    return {
        "name": name,
        "description": description,
        "sampled": any(row.is_sampled for row in rows if row.scenario == name),
        "ranking": _page_table([row for row in rows if row.scenario == name]),
        "beats": tables.comparison_table(values["comparisons"], name),
        "efficiency": _efficiency_table(values["efficiency"], name),
        "figures": page_figures(summary, name),
        "diagnosis": _diagnosis_table(summary, name),
    }


def _diagnosis_table(summary: Summary, name: str) -> Table:
    header = "learner", "gamma", "discounting alone", "collapsed", "critic's error", "most regret"
    rows = [
        [learner, *_diagnosis_cells(runs, summary.scenarios[name])]
        for learner in summary.learners
        if diagnoses(runs := summary.finished(name, learner))
    ]
    return Table(header, rows, "lrrrrl")


def _diagnosis_cells(results: Sequence[Result], scenario: Scenario) -> list[str]:
    """Sum up the diagnoses of a learner's runs, with the states in which most regret arises."""
    runs = diagnoses(results)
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
        _critic_cell(results),
        where,
    ]


def _critic_cell(results: Sequence[Result]) -> str:
    """Runs of earlier releases measured other things, and are never mixed with the others."""
    if last := [
        each.truth["value_error"][-1][1] for each in results if "value_error" in each.truth
    ]:
        return percent(median(last), 0)
    runs = diagnoses(results)
    critics = [run.critic for run in runs if run.critic]
    if own := [each.error for each in critics if each.own]:
        return f"{percent(median(own), 0)}, within each request"
    if critics:
        return f"{percent(median(each.error for each in critics), 0)}, from the optimum's values"
    return next((f"not compared: {run.no_critic}" for run in runs if run.no_critic), "–")


def _listed(values: dict[str, str]) -> str:
    return ", ".join(f"{key} {value}" for key, value in values.items())


def _settings_table(summary: Summary) -> Table:
    """Return a row for each learner, and another if it has other settings for longer waits."""
    runs, rows = [run for run, _ in summary.runs], []
    learners = {run.learner_key: run.learner for run in runs}
    for (name, waits), learner in learners.items():
        label = f"{name}, with longer waits" if waits and (name, False) in learners else name
        seeds = sorted({run.seed for run in runs if run.learner_key == (name, waits)})
        rows.append([label, ", ".join(map(str, seeds)), f"{learner.budget:,}", learner.description])
    return Table(["learner", "seeds", "budget", "settings"], rows, "llrl")
