"""The picture that `train` ends on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from deferred_service.baselines import baseline
from deferred_service.evaluation import CurvePoint, Score, policy_lines
from deferred_service.model import PolicyLike, Scenario, describe
from deferred_service.reports._tables import percent, span
from deferred_service.reports.pages import _drawing as drawing
from deferred_service.reports.pages._wait_panels import draw_loads, draw_regrets


def run_figure(
    name: str,
    agent: PolicyLike,
    own: Score,
    scenario: Scenario,
    history: Sequence[CurvePoint],
    baselines: Mapping[str, Score],
) -> Figure:
    """Draw the learned policy against the optimum, and the gap against steps."""
    if own.by_wait:
        figure, (loads, regrets, curve) = drawing.new_figure(3, size=(4.8, 3.8))
        figure.suptitle(
            f"{name} on {describe(scenario)}: sampled gap {percent(own.gap)}, "
            f"bounds {span(own.gap_bounds)}"
        )
        learned = {name: (own.by_wait, {"color": drawing.COLORS[0], "lw": 2})}
        drawing.legend(loads, draw_loads(loads, learned), above=True)
        draw_regrets(regrets, learned)
        _draw_curve(curve, name, history, baselines)
        return figure
    policies = {name: (policy_lines(agent, scenario), {"color": drawing.COLORS[0], "lw": 2.5})}
    for each in "optimal", "nash":
        lines = policy_lines(baseline(each, scenario), scenario)
        policies[drawing.baseline_label(each, baselines[each])] = (
            lines,
            drawing.BASELINE_STYLES[each],
        )
    requests = len(policies[name][0])
    figure, (*panels, curve) = drawing.new_figure(requests + 1, size=(4.8 - requests / 3, 3.6))
    figure.suptitle(f"{name} on {describe(scenario)}")
    handles = drawing.draw_policies(panels, policies)
    if own.by_state:
        handles["states met"] = drawing.shade_reached(panels, own.by_state)
    drawing.legend(panels[0], handles)
    _draw_curve(curve, name, history, baselines)
    return figure


def _draw_curve(
    curve: Axes, name: str, history: Sequence[CurvePoint], baselines: Mapping[str, Score]
) -> None:
    steps, color = [point.steps for point in history], drawing.COLORS[0]
    gaps = [max(point.gap, drawing.GAP_FLOOR) for point in history]
    handles: dict[str, Any] = {name: curve.plot(steps, gaps, color=color)[0]}
    if bounds := [point.gap_bounds for point in history if point.gap_bounds]:
        low, high = np.maximum(bounds, drawing.GAP_FLOOR).T
        handles["its bounds"] = curve.fill_between(steps, low, high, color=color, alpha=0.25, lw=0)
    handles |= drawing.draw_levels(curve, baselines)
    curve.xaxis.set_major_formatter(EngFormatter(sep=""))
    curve.set_xlabel("steps")
    drawing.legend(curve, handles, beside=True)
