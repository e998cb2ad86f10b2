"""The picture that `train` ends on."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from deferred_service._support import percent, span
from deferred_service.baselines import baseline
from deferred_service.evaluation import ByWait, CurvePoint, Evaluation, policy_lines
from deferred_service.pages.figures import _drawing as drawing
from deferred_service.pages.figures._panels import (
    BASELINE_STYLES,
    GAP_FLOOR,
    baseline_label,
    draw_levels,
    draw_loads,
    draw_policies,
    draw_regrets,
    shade_reached,
)

if TYPE_CHECKING:  # importing it loads torch
    from deferred_service.agents import Run


def run_figure(
    run: "Run", where: str, own: Evaluation, baselines: Mapping[str, Evaluation]
) -> Figure:
    """Draw the learned policy against the optimum, and the gap against steps."""
    name, scenario, history = run.algo, run.scenario, run.history
    if by_wait := ByWait.of(own):
        figure, (loads, regrets, curve) = drawing.new_figure(3, size=(4.8, 3.8))
        scored = f"sampled gap {percent(own.gap)}, bounds {span(own.gap_bounds)}"
        drawing.title(figure, f"{name} on {where}: {scored}", 140)
        learned = {name: (by_wait, {"color": drawing.COLORS[0], "lw": 2})}
        handles = draw_loads(loads, learned)
        drawing.legend(loads, handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=len(handles))
        draw_regrets(regrets, learned)
        _draw_curve(curve, name, history, baselines)
        return figure
    policies = {name: (policy_lines(run.agent, scenario), {"color": drawing.COLORS[0], "lw": 2.5})}
    for each in "optimal", "nash":
        lines = policy_lines(baseline(each, scenario), scenario)
        label = baseline_label(each, baselines[each])
        policies[label] = lines, BASELINE_STYLES[each]
    requests = len(policies[name][0])
    figure, (*panels, curve) = _panels(requests)
    drawing.title(figure, f"{name} on {where}")
    handles = draw_policies(panels, policies)
    if own.pending.size:
        handles["states met"] = shade_reached(panels, own)
    drawing.legend(panels[-1], handles, **drawing.BESIDE)
    _draw_curve(curve, name, history, baselines)
    return figure


def _panels(requests: int) -> tuple[Figure, list[Axes]]:
    """Return one for each request, and last the curve's: beside a single one, or else below."""
    if requests == 1:
        return drawing.new_figure(2, size=(4.8, 3.6))
    figure = Figure(figsize=(max(9.0, 2.9 * requests), 7.0), layout="constrained")
    above, below = figure.subfigures(2, squeeze=False).flat
    return figure, drawing.styled([*above.subplots(1, requests), below.subplots()])


def _draw_curve(
    curve: Axes, name: str, history: Sequence[CurvePoint], baselines: Mapping[str, Evaluation]
) -> None:
    """Draw the gap against steps, with the baselines' gaps as levels."""
    steps, color = [point.steps for point in history], drawing.COLORS[0]
    gaps = [max(point.gap, GAP_FLOOR) for point in history]
    (line,) = curve.plot(steps, gaps, color=color, marker="o", markersize=3)
    handles: dict[str, Any] = {name: line}
    if bounds := [point.gap_bounds for point in history if point.gap_bounds]:
        low, high = np.maximum(bounds, GAP_FLOOR).T
        handles["its bounds"] = curve.fill_between(steps, low, high, color=color, alpha=0.25, lw=0)
    handles |= draw_levels(curve, baselines)
    curve.xaxis.set_major_formatter(EngFormatter(sep=""))
    curve.xaxis.set_major_locator(MaxNLocator(5))
    curve.set_xlabel("steps")
    drawing.legend(curve, handles, **drawing.BESIDE)
