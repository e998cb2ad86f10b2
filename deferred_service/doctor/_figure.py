"""The doctor's readings over time."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from deferred_service.doctor._report import Report, runs_of
from deferred_service.doctor._runs import ProbeRun
from deferred_service.pages.figures import COLORS, new_figure

_COLUMNS = 4
_RIGHT, _FAULTY = COLORS[2], COLORS[1]


def readings_figure(report: Report) -> Figure:
    """Return a panel for each probe that was run, with a line for each run."""
    by_probe: dict[str, dict[object, ProbeRun]] = {}
    titles: dict[str, dict[str, str]] = {}
    for finding in report.probes:
        for run in runs_of(finding):
            by_probe.setdefault(run.watch.probe.__name__, {})[run.setup] = run
            titles.setdefault(run.watch.probe.__name__, {})[finding.name] = finding.status
    count = max(len(by_probe), 1)
    figure, panels = new_figure(min(count, _COLUMNS), math.ceil(count / _COLUMNS), (3.6, 2.7))
    for axes in panels[len(by_probe) :]:
        axes.set_axis_off()
    handles = {}
    for axes, by_seed in zip(panels, by_probe.values(), strict=False):
        watches = [run.watch for run in by_seed.values()]
        probe = watches[0].probe
        handles["right"] = axes.axhline(probe.right, color=_RIGHT, linestyle="--")
        handles["faulty"] = axes.axhline(probe.faulty, color=_FAULTY, linestyle="--")
        axes.axhspan(*probe.right_zone, color=_RIGHT, alpha=0.1, linewidth=0)
        for curve in (each.curve for each in watches if each.curve):
            steps, readings, controls = np.array(curve, float).T
            (handles["a run"],) = axes.plot(steps, readings, ".-", color=COLORS[0], markersize=3)
            if probe.controlled:
                (handles["its control (right: −1)"],) = axes.plot(steps, controls, color="#999999")
        axes.set_title("\n".join(map(": ".join, titles[probe.__name__].items())), fontsize=9)
        axes.set(xlabel=f"steps on {probe.__name__}", ylabel=probe.what, xlim=(0, None))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    if handles:
        columns = len(handles) if count > 1 else 2
        figure.legend(
            handles.values(), handles, loc="outside upper center", ncols=columns, frameon=False
        )
    return figure
