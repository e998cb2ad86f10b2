"""The figures and tables of the study of gradients. A line is the median over the seeds."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from deferred_service._support import percent, write_atomic
from deferred_service.pages import Table, figures as drawing, to_csv
from deferred_service.pages.figures import COLUMN_STYLE, Sheet
from deferred_service.studies._results import CriticPoint, Estimator, Study

_BATCH, _LAMBDAS = 4_096, (0.0, 0.95)  # held fixed while the other varies
_ARRIVALS = {False: "independent", True: "shared"}
_LINEAR = 0.1  # of a critic's bias: its axis is linear up to here, and logarithmic beyond
_SAMPLED = "All figures are sampled; estimators.csv has each seed's, with their standard errors."

_Lines = dict[str, tuple[dict[str, Any], dict[str, Any]]]  # by label: which rows, and the style


def _where(rows: Iterable[Any], **wanted: Any) -> list[Any]:
    return [row for row in rows if all(getattr(row, key) == wanted[key] for key in wanted)]


def _values(rows: Iterable[Any], key: str) -> list[Any]:
    return list(dict.fromkeys(getattr(row, key) for row in rows))


def _draw(axes: Axes, rows: Iterable[Any], x: str, y: str, **style: Any) -> Any:
    """Draw the median over the seeds, a band that spans them, and one seed's standard error."""
    heights, errors = defaultdict(list), defaultdict(list)
    for row in rows:
        heights[getattr(row, x)].append(getattr(row, y))
        errors[getattr(row, x)].append(getattr(row, f"{y}_se", 0.0))
    low, middle, high = np.quantile(list(heights.values()), [0, 0.5, 1], axis=1)
    axes.fill_between(list(heights), low, high, color=style["color"], alpha=0.15, lw=0)
    bars = np.median(list(errors.values()), axis=1)
    axes.vlines(list(heights), middle - bars, middle + bars, color=style["color"], lw=0.6)
    return axes.plot(list(heights), middle, **style)[0]


def _estimator_figure(sheet: Sheet, rows: Sequence[Estimator], x: str, lines: _Lines) -> Figure:
    """Draw the bias and the variance against `x`, a pair of panels for each scenario."""
    scenarios, handles = _values(rows, "scenario"), {}
    figure, panels = sheet.figure(2 * len(scenarios), 3.0)
    for place, axes in enumerate(panels):
        scenario, y = scenarios[place // 2], ("bias", "variance")[place % 2]
        for label, (which, style) in lines.items():
            chosen = _where(rows, scenario=scenario, **which)
            handles[label] = _draw(axes, chosen, x, y, marker="o", markersize=2.5, **style)
        axes.set_title(scenario, fontsize="medium")
        axes.set(ylabel=f"relative {y}", xlabel="steps in a batch" if x == "batch" else x)
        if y == "bias":
            axes.set_ylim(bottom=0)
        else:
            axes.set_yscale("log")
        if x == "batch":
            axes.set_xscale("log")
            sizes = _values(rows, "batch")
            axes.set_xticks(sizes, [f"{size:,}" for size in sizes], fontsize="small")
            axes.set_xticks([], minor=True)
    sheet.legend(figure, panels, handles)
    return figure


def _critic_figure(sheet: Sheet, rows: Sequence[CriticPoint]) -> Figure:
    """Draw the critics' bias against steps, and beside it the gaps of their policies."""
    figure, (bias, gap) = sheet.figure(2, 3.2)
    handles = {}
    for learner, color in zip(_values(rows, "learner"), drawing.COLORS, strict=False):
        own = _where(rows, learner=learner)
        handles[learner] = _draw(bias, own, "steps", "value_bias", color=color)
        _draw(gap, own, "steps", "gap", color=color)
    bias.axhline(0, color="black", linewidth=0.6)
    bias.set_yscale("symlog", linthresh=_LINEAR)
    bias.yaxis.set_major_formatter("{x:g}")
    bias.set(ylabel="critic less true Q")
    gap.set(ylabel="exact gap", yscale="log")
    gap.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g} %")
    for axes in bias, gap:
        axes.set(xlabel="steps", xlim=(0, None))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    sheet.legend(figure, [bias, gap], handles)
    return figure


def _figures(study: Study, column: bool) -> dict[str, Figure]:
    """Return them by name, for a page or one `column` wide."""
    by_lambda: _Lines = {}
    by_batch: _Lines = {}
    for (shared, name), color in zip(_ARRIVALS.items(), drawing.COLORS, strict=False):
        arrivals = {"shared_arrivals": shared}
        by_lambda[f"{name} arrivals"] = arrivals | {"batch": _BATCH}, {"color": color}
        for gae_lambda, dashes in zip(_LAMBDAS, ("--", "-"), strict=True):
            style = {"color": color, "linestyle": dashes}
            by_batch[f"{name}, λ = {gae_lambda:g}"] = arrivals | {"gae_lambda": gae_lambda}, style
    titles = (
        f"PPO's gradient from {_BATCH:,} steps",
        "PPO's gradient by the size of its batch",
        "Overestimation on default",
    )
    first, second, third = (Sheet(title, column) for title in titles)
    return {
        "against-lambda": _estimator_figure(first, study.estimators, "gae_lambda", by_lambda),
        "against-batch": _estimator_figure(second, study.estimators, "batch", by_batch),
        "overestimation": _critic_figure(third, study.critics),
    }


def _median(rows: Iterable[Any], key: str) -> float:
    return float(np.median([getattr(row, key) for row in rows]))


def _estimator_table(rows: Sequence[Estimator]) -> Table:
    """The bias is that with shared arrivals, which have the same mean and less noise."""
    lines = []
    for scenario in _values(rows, "scenario"):
        for gae_lambda in _values(rows, "gae_lambda"):
            own = _where(rows, scenario=scenario, gae_lambda=gae_lambda, batch=_BATCH)
            apart, shared = (_where(own, shared_arrivals=each) for each in _ARRIVALS)
            bias = f"{_median(shared, 'bias'):.2f} ± {_median(shared, 'bias_se'):.2f}"
            variances = (f"{_median(each, 'variance'):.3g}" for each in (apart, shared))
            lines.append([scenario, f"{gae_lambda:g}", bias, *variances])
    header = "scenario", "gae_lambda", "bias", "variance", "with shared arrivals"
    caption = (
        f"The bias and variance of PPO's gradient from {_BATCH:,} steps, relative to the true "
        "gradient, as medians over the seeds. The last column is the variance when copies of the "
        f"environment get the same arrivals. {_SAMPLED}"
    )
    return Table(header, lines, "lrrrr", caption)


def _critic_table(rows: Sequence[CriticPoint]) -> Table:
    """Return each learner's bias in the second half of training, over the seeds."""
    late, lines = [row for row in rows if 2 * row.steps > rows[-1].steps], []
    for learner in _values(rows, "learner"):
        runs = [_where(late, learner=learner, seed=seed) for seed in _values(rows, "seed")]
        biases = [np.mean([point.value_bias for point in run]) for run in runs]
        low, middle, high = np.quantile(biases, [0, 0.5, 1])
        gap = percent(_median([run[-1] for run in runs], "gap"), 2)
        lines.append([learner, f"{middle:+.3f}", f"{low:+.3f} to {high:+.3f}", gap])
    caption = (
        "The bias is the critic's Q minus the true Q, averaged over the second half of training. "
        "The bias and the last gap are medians over the seeds, and the range spans their biases."
    )
    return Table(("learner", "bias", "range", "last gap"), lines, "lrrr", caption)


def study_tables(study: Study) -> list[Table]:
    return [_estimator_table(study.estimators), _critic_table(study.critics)]


def write_study(folder: Path, study: Study) -> list[str]:
    """Write the numbers, and each figure for a screen and for a paper. Return the files' names."""
    files: dict[str, str | bytes] = {
        "estimators.csv": to_csv([asdict(each) for each in study.estimators]),
        "critics.csv": to_csv([asdict(each) for each in study.critics]),
        "tables.md": "\n".join(table.markdown() for table in study_tables(study)),
    }
    files |= {f"{name}.png": drawing.png(each) for name, each in _figures(study, False).items()}
    with rc_context(COLUMN_STYLE):
        files |= {f"{name}.pdf": drawing.pdf(each) for name, each in _figures(study, True).items()}
    for name, content in files.items():
        write_atomic(folder / name, content)
    return list(files)
