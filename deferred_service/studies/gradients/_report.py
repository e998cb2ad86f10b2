"""The figures and tables of the study of gradients. A line is the median over the seeds."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from deferred_service._support import percent, write_atomic
from deferred_service.pages import Table, figures as drawing, to_csv
from deferred_service.pages.figures import COLUMN_STYLE, Sheet
from deferred_service.studies.gradients._estimator import BATCHES
from deferred_service.studies.gradients._study import Study

_BATCH, _LAMBDAS = 4_096, (0.0, 0.95)  # held fixed while the other varies
_ARRIVALS = {False: "independent", True: "shared"}
_LINEAR = 0.1  # of a critic's bias: its axis is linear up to here, and logarithmic beyond
_SAMPLED = "All figures are sampled; estimators.csv has each seed's, with their standard errors."

_Lines = dict[str, tuple[pd.DataFrame, dict[str, Any]]]  # by label: the rows, and their style


def _draw(axes: Axes, rows: pd.DataFrame, x: str, y: str, **style: Any) -> Any:
    """Draw the median over the seeds, a band that spans them, and one seed's standard error."""
    seeds = rows.groupby(x)
    middle, color = seeds[y].median(), style["color"]
    axes.fill_between(middle.index, seeds[y].min(), seeds[y].max(), color=color, alpha=0.15, lw=0)
    bars = seeds[f"{y}_se"].median() if f"{y}_se" in rows else 0.0
    axes.vlines(middle.index, middle - bars, middle + bars, color=color, lw=0.6)
    return axes.plot(middle, **style)[0]


def _estimator_figure(sheet: Sheet, scenarios: Sequence[str], x: str, lines: _Lines) -> Figure:
    """Draw the bias and the variance against `x`, a pair of panels for each scenario."""
    handles = {}
    figure, panels = sheet.figure(2 * len(scenarios), 3.0)
    for axes, (scenario, y) in zip(panels, product(scenarios, ["bias", "variance"]), strict=True):
        for label, (rows, style) in lines.items():
            chosen = rows[rows.scenario == scenario]
            handles[label] = _draw(axes, chosen, x, y, marker="o", markersize=2.5, **style)
        axes.set_title(scenario, fontsize="medium")
        axes.set(ylabel=f"relative {y}", xlabel="steps in a batch" if x == "batch" else x)
        if y == "bias":
            axes.set_ylim(bottom=0)
        else:
            axes.set_yscale("log")
        if x == "batch":
            axes.set_xscale("log")
            axes.set_xticks(BATCHES, [f"{size:,}" for size in BATCHES], fontsize="small")
            axes.set_xticks([], minor=True)
    return sheet.with_legend(figure, handles)


def _critic_figure(sheet: Sheet, rows: pd.DataFrame) -> Figure:
    """Draw the critics' bias against steps, and beside it the gaps of their policies."""
    figure, (bias, gap) = sheet.figure(2, 3.2)
    handles = {}
    learners = rows.groupby("learner", sort=False)
    for (learner, own), color in zip(learners, drawing.COLORS, strict=False):
        handles[learner] = _draw(bias, own, "steps", "value_bias", color=color)
        _draw(gap, own, "steps", "gap", color=color)
    bias.axhline(0, color="black", linewidth=0.6)
    bias.set_yscale("symlog", linthresh=_LINEAR)
    bias.yaxis.set_major_formatter("{x:g}")
    bias.set(ylabel="critic less true Q")
    gap.set(ylabel="exact gap", yscale="log")
    gap.yaxis.set_major_formatter(drawing.percent_label)
    for axes in bias, gap:
        axes.set(xlabel="steps", xlim=(0, None))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return sheet.with_legend(figure, handles)


def _figures(study: Study, column: bool) -> dict[str, Figure]:
    """Return them by name, for a page or one `column` wide."""
    rows = pd.DataFrame(study.estimators)
    by_lambda: _Lines = {}
    by_batch: _Lines = {}
    for (shared, name), color in zip(_ARRIVALS.items(), drawing.COLORS, strict=False):
        own = rows[rows.shared_arrivals == shared]
        by_lambda[f"{name} arrivals"] = own[own.batch == _BATCH], {"color": color}
        for gae_lambda, dashes in zip(_LAMBDAS, ("--", "-"), strict=True):
            style = {"color": color, "linestyle": dashes}
            by_batch[f"{name}, λ = {gae_lambda:g}"] = own[own.gae_lambda == gae_lambda], style
    lambdas = Sheet(f"PPO's gradient from {_BATCH:,} steps", column)
    batches = Sheet("PPO's gradient by the size of its batch", column)
    critics = Sheet("Overestimation on default", column)
    scenarios = rows.scenario.unique()
    return {
        "against-lambda": _estimator_figure(lambdas, scenarios, "gae_lambda", by_lambda),
        "against-batch": _estimator_figure(batches, scenarios, "batch", by_batch),
        "overestimation": _critic_figure(critics, pd.DataFrame(study.critics)),
    }


def _estimator_table(study: Study) -> Table:
    """The bias is that with shared arrivals, which have the same mean and less noise."""
    rows, lines = pd.DataFrame(study.estimators), []
    groups = rows[rows.batch == _BATCH].groupby(["scenario", "gae_lambda"], sort=False)
    for (scenario, gae_lambda), own in groups:
        apart, shared = own[~own.shared_arrivals], own[own.shared_arrivals]
        bias = f"{shared.bias.median():.2f} ± {shared.bias_se.median():.2f}"
        variances = (f"{each.variance.median():.3g}" for each in (apart, shared))
        lines.append([scenario, f"{gae_lambda:g}", bias, *variances])
    header = "scenario", "gae_lambda", "bias", "variance", "with shared arrivals"
    caption = (
        f"The bias and variance of PPO's gradient from {_BATCH:,} steps, relative to the true "
        "gradient, as medians over the seeds. The last column is the variance when copies of the "
        f"environment get the same arrivals. {_SAMPLED}"
    )
    return Table(header, lines, "lrrrr", caption)


def _critic_table(study: Study) -> Table:
    """Return each learner's bias in the second half of training, over the seeds."""
    rows, lines = pd.DataFrame(study.critics), []
    for learner, late in rows[2 * rows.steps > rows.steps.max()].groupby("learner", sort=False):
        runs = late.groupby("seed")
        low, middle, high = runs.value_bias.mean().quantile([0, 0.5, 1])
        gap = percent(runs.gap.last().median(), 2)
        lines.append([learner, f"{middle:+.3f}", f"{low:+.3f} to {high:+.3f}", gap])
    caption = (
        "The bias is the critic's Q minus the true Q, averaged over the second half of training. "
        "The bias and the last gap are medians over the seeds, and the range spans their biases."
    )
    return Table(("learner", "bias", "range", "last gap"), lines, "lrrr", caption)


def study_tables(study: Study) -> list[Table]:
    return [_estimator_table(study), _critic_table(study)]


def write_study(folder: Path, study: Study) -> list[str]:
    """Write the numbers, and each figure for a screen and for a paper. Return the files' names."""
    files: dict[str, str | bytes] = {
        "estimators.csv": to_csv([asdict(each) for each in study.estimators]),
        "critics.csv": to_csv([asdict(each) for each in study.critics]),
        "tables.md": "\n".join(table.markdown() for table in study_tables(study)),
    }
    for name, figure in _figures(study, column=False).items():
        files[f"{name}.png"] = drawing.render(figure, "png")
    with rc_context(COLUMN_STYLE):
        for name, figure in _figures(study, column=True).items():
            files[f"{name}.pdf"] = drawing.render(figure, "pdf")
    for name, content in files.items():
        write_atomic(folder / name, content)
    return list(files)
