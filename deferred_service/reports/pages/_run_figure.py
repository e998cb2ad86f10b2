"""The picture that `train` ends on."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from deferred_service.baselines import baseline
from deferred_service.evaluation import CurvePoint, Score, policy_lines
from deferred_service.model import PolicyLike, Scenario, describe
from deferred_service.reports.pages import _drawing as drawing


def run_figure(
    name: str,
    agent: PolicyLike,
    own: Score,
    scenario: Scenario,
    history: Sequence[CurvePoint],
    baselines: Mapping[str, Score],
) -> Figure:
    """Draw the learned policy against the optimal and Nash policies, and the gap against steps."""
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

    gaps = [max(point.gap, drawing.GAP_FLOOR) for point in history]
    handles = {
        name: curve.plot([point.steps for point in history], gaps, color=drawing.COLORS[0])[0]
    }
    handles |= drawing.draw_levels(curve, baselines)
    curve.xaxis.set_major_formatter(EngFormatter(sep=""))
    curve.set_xlabel("steps")
    drawing.legend(curve, handles, beside=True)
    return figure
