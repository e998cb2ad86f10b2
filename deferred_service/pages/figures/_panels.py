"""Panels that runs and sweeps share: gaps beside the baselines', policies, loads and regrets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from deferred_service.evaluation import ByWait, Evaluation, Line
from deferred_service.pages.figures._drawing import COLORS, log_scale, percent_label

BASELINE_STYLES: dict[str, dict[str, Any]] = {
    "optimal": {"color": "black", "linestyle": "--"},
    "nash": {"color": "#777777", "linestyle": ":"},
    "constant": {"color": "#777777", "linestyle": "-."},
    "even": {"color": "#777777", "linestyle": ":"},
    "replan": {"color": "#444444", "linestyle": (0, (6, 2))},
    "never": {"color": "#BBBBBB", "linestyle": "-"},
}
GAP_FLOOR = 1e-6  # where a log scale ends: gaps are exact to about this

_Policies = Mapping[str, tuple[ByWait, Mapping[str, Any]]]  # each with its style


def baseline_label(name: str, score: Evaluation) -> str:
    return f"{name} (approximate)" if score.note.startswith("approximate") else name


def draw_levels(axes: Axes, baselines: Mapping[str, Evaluation]) -> dict[str, Any]:
    """Make the vertical axis a log scale of gaps, and mark the baselines. Return their handles."""
    exact = baselines["optimal"].method == "exact"
    axes.set_ylabel("exact gap" if exact else "sampled gap")
    if not exact:
        for name in "constant", "even", "replan":
            low, high = (max(each, GAP_FLOOR) for each in baselines[name].gap_bounds)
            axes.axhspan(low, high, color="#777777", alpha=0.15, lw=0)
    handles = {
        baseline_label(name, score): axes.axhline(
            max(score.gap, GAP_FLOOR), **BASELINE_STYLES[name]
        )
        for name, score in baselines.items()
        if name in ("never", "constant", "nash", "even", "replan")
    }
    log_scale(axes, percent_label)
    return handles


def draw_policies(
    panels: Sequence[Axes], policies: Mapping[str, tuple[Sequence[Line], Mapping[str, Any]]]
) -> dict[str, Any]:
    """Draw each policy's lines in its style, a request to a panel. Return the legend's handles."""
    handles = {}
    for name, (lines, style) in policies.items():
        phased = len({line.phase for line in lines}) > 1
        for axes, line in zip(panels, lines, strict=True):
            (handles[name],) = axes.plot(line.pending, line.deferred, **style)
            title = f"request of {line.demand:.4g}" + (f", phase {line.phase}" if phased else "")
            axes.set_title(title, fontsize="medium")
            axes.set(xlabel="pending", ylabel="amount deferred")
    return handles


def shade_reached(panels: Sequence[Axes], met: Evaluation) -> Any:
    """Shade the pending values that the system meets 99.9 % of the time."""
    top = met.pending[np.cumsum(met.probability.sum(axis=0)).searchsorted(0.999)]
    shades = [axes.axvspan(0, top, color=COLORS[0], alpha=0.08, linewidth=0) for axes in panels]
    return shades[-1]


def draw_loads(axes: Axes, policies: _Policies) -> dict[str, Any]:
    """Draw what each serves on the same arrivals, beside the reference. Return the handles."""
    first = next(iter(policies.values()))[0].loads
    slots = np.arange(len(first.demand))
    handles: dict[str, Any] = {"demand": axes.bar(slots, first.demand, 0.7, color="#DDDDDD")}
    for name, (by_wait, style) in policies.items():
        served = by_wait.loads.served
        (handles[name],) = axes.plot(range(len(served)), served, **style)
    dashed = BASELINE_STYLES["optimal"]
    (handles["reference"],) = axes.plot(slots, first.reference, lw=1.2, **dashed)
    axes.set(xlabel="slot of one sampled run", ylabel="load served", ylim=(0, None))
    return handles


def draw_regrets(axes: Axes, policies: _Policies) -> dict[str, Any]:
    """Draw the parts of each gap as bars. Return the handles."""
    handles, width = {}, 0.8 / len(policies)
    for index, (name, (by_wait, style)) in enumerate(policies.items()):
        waits = len(by_wait.regret) - 1
        every = 1 + (waits - 1) // 8  # of the slots left, so many get one label
        places = np.r_[-every, 1 : waits + 1] + (index + 0.5) * width - 0.4
        heights = 100 * np.array(by_wait.regret)
        handles[name] = axes.bar(places, heights, width, color=style["color"])
    ticks = range(every, waits + 1, every)
    axes.set_xticks([-every, *ticks], ["total\nload", *map(str, ticks)])
    axes.axhline(0, color="black", lw=0.6)
    axes.set(xlabel="slots left", ylabel="part of the sampled gap, %")
    return handles
