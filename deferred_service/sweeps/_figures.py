"""The figures of one scenario in a sweep's report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from deferred_service.baselines import baseline
from deferred_service.evaluation import (
    PENDING_BINS,
    ByWait,
    Critic,
    Diagnosis,
    Evaluation,
    policy_lines,
)
from deferred_service.model import Scenario
from deferred_service.pages import figures as drawing
from deferred_service.pages.figures import COLUMN_STYLE, Sheet, draw_loads, draw_regrets
from deferred_service.runs import Result
from deferred_service.sweeps._curves import draw_curves, truth_figure
from deferred_service.sweeps._summary import Summary, diagnoses

_TOGETHER = {"curves": ["steps", "seconds"]}
_APART = {"curves": ["steps"], "curves-by-time": ["seconds"]}  # a paper may want only one
_MARKERS = "", "^", "x"  # the next one tells learners apart when the colours run out

_Runs = Mapping[str, Sequence[Result]]
_Styles = Mapping[str, dict[str, Any]]


def _median_run(results: Sequence[Result]) -> Diagnosis:
    found = diagnoses(results)
    return found[len(found) // 2]


def _by_wait(results: Sequence[Result]) -> ByWait:
    """Return the loads of the median run, with the mean regret of all."""
    found = [each.by_wait for each in sorted(results, key=lambda r: r.score.gap) if each.by_wait]
    regret = np.mean([each.regret for each in found], axis=0)
    return replace(found[len(found) // 2], regret=regret.tolist())


def page_figures(summary: Summary, name: str) -> dict[str, str]:
    """Return the figures as data URIs, or nothing if no run has finished."""
    figures = _figures(summary, Sheet(name, column=False))
    return {key: drawing.data_uri(each) for key, each in figures}


def column_pdfs(summary: Summary, name: str) -> dict[str, bytes]:
    with rc_context(COLUMN_STYLE):
        return {key: drawing.pdf(each) for key, each in _figures(summary, Sheet(name, column=True))}


def _figures(summary: Summary, sheet: Sheet) -> Iterator[tuple[str, Figure]]:
    """Yield those of the scenario that the sheet's title names."""
    name = sheet.title
    runs = {each: done for each in summary.learners if (done := summary.finished(name, each))}
    if not runs:
        return
    looks = cycle({"color": color, "marker": mark} for mark in _MARKERS for color in drawing.COLORS)
    styles = dict(zip(summary.learners, looks, strict=False))
    scenario, baselines = summary.scenarios[name], summary.baselines[name]
    for key, clocks in (_APART if sheet.column else _TOGETHER).items():
        figure, panels = sheet.figure(len(clocks), 3.8)
        for axes, clock in zip(panels, clocks, strict=True):
            handles = draw_curves(axes, clock, runs, styles, baselines)
        sheet.legend(figure, panels, handles)
        yield key, figure
    if sampled := {each: _by_wait(done) for each, done in runs.items() if done[0].by_wait}:
        styled = {each: (found, styles[each]) for each, found in sampled.items()}
        for key, draw in ("loads", draw_loads), ("waits", draw_regrets):
            figure, panels = sheet.figure(1)
            sheet.legend(figure, panels, draw(panels[0], styled))
            yield key, figure
    if truth := truth_figure(sheet, runs, styles):
        yield "truth", truth
    if runs := {each: done for each, done in runs.items() if diagnoses(done)}:
        yield "policies", _policies(sheet, runs, styles, scenario, baselines["optimal"])
        yield "regret", _regret(sheet, runs, styles, scenario)
        if critics := {k: critic for k, v in runs.items() if (critic := _median_run(v).critic)}:
            yield "critic", _critics(sheet, critics, styles)


def _policies(
    sheet: Sheet, runs: _Runs, styles: _Styles, scenario: Scenario, optimal: Evaluation
) -> Figure:
    """Draw the policy of each learner's median run beside the optimum, a panel a request."""
    best = baseline("optimal", scenario)
    lines = {name: (_median_run(results).policy, styles[name]) for name, results in runs.items()}
    lines["optimal"] = policy_lines(best, scenario), drawing.BASELINE_STYLES["optimal"]
    figure, panels = sheet.figure(len(lines["optimal"][0]))
    handles = drawing.draw_policies(panels, lines)
    if optimal.pending.size:
        drawing.shade_reached(panels, optimal)
    sheet.legend(figure, panels, handles)
    return figure


def _regret(sheet: Sheet, runs: _Runs, styles: _Styles, scenario: Scenario) -> Figure:
    """Draw shares of each learner's gap, so that good and bad learners fit on one scale."""
    axes_of = {
        "pending": (np.arange(PENDING_BINS) + 0.5) * max(scenario.psi) / PENDING_BINS,
        "size": np.array(scenario.psi),
        "phase": np.arange(len(scenario.p)),
    }
    axes_of = {key: values for key, values in axes_of.items() if len(values) > 1}
    figure, panels = sheet.figure(len(axes_of), 3.2)
    handles = {}
    for axes, (key, values) in zip(panels, axes_of.items(), strict=True):
        order = values.argsort()
        for name, results in runs.items():
            regrets = [getattr(run, f"regret_by_{key}") for run in diagnoses(results)]
            regret, style = np.mean(regrets, axis=0), drawing.marked(styles[name], size=3)
            share = 100 * regret / (regret.sum() or 1)
            (handles[name],) = axes.plot(values[order], share[order], **style)
        axes.set(xlabel=key, ylabel="share of the gap, %", ylim=(0, None))
        if key == "phase":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    sheet.legend(figure, panels, handles)
    return figure


def _critics(sheet: Sheet, critics: Mapping[str, Critic], styles: _Styles) -> Figure:
    """Draw each learner's critic beside the true values, a panel a learner."""
    figure, panels = sheet.figure(len(critics), 3.2)
    handles, truths = {}, {}
    for axes, (name, critic) in zip(panels, critics.items(), strict=True):
        tried, (pending, demand) = critic.pending or critic.fractions, critic.state
        (handles[f"{name}'s critic"],) = axes.plot(tried, critic.learned, **styles[name])
        truth = "true" if critic.own else "the optimum's"
        (truths[truth],) = axes.plot(tried, critic.true, **drawing.BASELINE_STYLES["optimal"])
        request = f"request of {demand:.4g}"
        if critic.pending:
            axes.set(xlabel="pending", ylabel="value (cost), less its mean")
        else:
            axes.set(xlabel="fraction deferred", ylabel="advantage (extra cost)")
            space = "\n" if sheet.column else " "
            request = f"pending {pending:.3g},{space}{request}"
        axes.set_title(request, fontsize="medium")
    sheet.legend(figure, panels, handles | truths)
    return figure
